"""Calling a user's function on arrays, and showing how to rewrite one that was written for single numbers."""

import ast
import linecache
import re
import traceback
from collections.abc import Callable
from functools import reduce
from types import CodeType
from typing import Any

import numpy as np

from explorer._checks import Array

# What numpy and Python say when an array stands where one number was expected.
_ONE_NUMBER = re.compile(
    r"truth value of an array|converted to (a )?(Python )?scalar|'numpy\.ndarray'|numpy\.ndarray doesn't|too deep"
)
_NUMPY_NAMES = {
    **{f"a{name}": f"arc{name}" for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")},
    **{name: name for name in ("exp", "sqrt", "log", "sin", "cos", "tan", "tanh", "cosh", "hypot", "round", "isclose")},
    **{"pow": "power", "min": "minimum", "max": "maximum", "int": "trunc", "float": "asarray", "phase": "angle"},
}
_EXAMPLES = "Write np.exp(x) for math.exp(x), and np.where(test, a, b) for a if test else b."


def call_on_arrays(name: str, function: Callable[..., Any], *arguments: object) -> Array:
    try:
        return np.asarray(function(*arguments))
    except (TypeError, ValueError) as error:
        if not _ONE_NUMBER.search(str(error)):
            raise
        frames = [frame.f_code for frame, _ in traceback.walk_tb(error.__traceback__)][1:]
        line = next(filter(None, map(_rewritten, reversed(frames))), None)
        raise ValueError(
            f"{name} must be vectorised: it is called with arrays that hold many values at once, not with numbers. "
            + (f"With numpy as np, write:\n\n{line}" if line else _EXAMPLES)
        ) from None


def _rewritten(code: CodeType) -> str | None:
    """The source of a function with numpy's spellings, if it can be found and has anything to change."""
    if "site-packages" in code.co_filename:
        return None
    try:
        tree = ast.parse("".join(linecache.getlines(code.co_filename)))
    except SyntaxError:
        return None
    places = [(line, column) for line, _, column, end in code.co_positions() if line and column and end]
    holders = [
        node
        for node in ast.walk(tree)
        if isinstance(node, ast.Lambda | ast.FunctionDef)
        and places
        and (node.lineno, node.col_offset) <= max(places) <= (node.end_lineno, node.end_col_offset)
    ]
    if not holders:
        return None
    before, after = ast.unparse(holders[-1]), ast.unparse(_Vectorise().visit(holders[-1]))
    return after if after != before else None


def _numpy(name: str, *arguments: ast.expr) -> ast.Call:
    return ast.Call(ast.Attribute(ast.Name("np"), name), list(arguments), [])


def _joined(tests: list[ast.expr], operator: ast.operator) -> ast.expr:
    return reduce(lambda left, right: ast.BinOp(left, operator, right), tests)


def _returned(body: list[ast.stmt]) -> ast.expr | None:
    """The value of statements that only branch and return."""
    match body:
        case [ast.Return(value), *_]:
            return value
        case [ast.If(test, first, second), *rest] if (a := _returned(first)) and (b := _returned(second + rest)):
            return _numpy("where", test, a, b)
    return None


class _Vectorise(ast.NodeTransformer):
    def visit(self, node: ast.AST) -> Any:
        match self.generic_visit(node):
            case ast.Attribute(ast.Name("math" | "cmath"), name) if hasattr(np, _NUMPY_NAMES.get(name, name)):
                return ast.Attribute(ast.Name("np"), _NUMPY_NAMES.get(name, name))
            case ast.Call(ast.Name(name), arguments, []) if name in _NUMPY_NAMES:
                return _numpy(_NUMPY_NAMES[name], *arguments)
            case ast.IfExp(test, first, second):
                return _numpy("where", test, first, second)
            case ast.BoolOp(operator, tests):
                return _joined(tests, ast.BitAnd() if isinstance(operator, ast.And) else ast.BitOr())
            case ast.UnaryOp(ast.Not(), test):
                return _numpy("logical_not", test)
            case ast.Compare(left, operators, rights) if len(operators) > 1:
                links = zip([left, *rights], operators, rights, strict=False)
                return _joined([ast.Compare(a, [operator], [b]) for a, operator, b in links], ast.BitAnd())
            case ast.FunctionDef(body=body):
                for n in range(len(body)):
                    if value := _returned(body[n:]):
                        body[n:] = [ast.Return(value)]
                        break
        return node
