"""An exception as a message that points at the user's own line, in place of a traceback through ours."""

import inspect
import linecache
import site
import sysconfig
import traceback
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import FrameType, ModuleType
from typing import Any, NamedTuple

EXPECTED = (ValueError, OSError, ImportError, MemoryError)  # whose own words are meant for the user
_PACKAGE = Path(__file__).resolve().parent


class Place(NamedTuple):
    file: str
    line: int
    name: str = ""  # of the function or class


def in_words(error: BaseException) -> str:
    """What went wrong and, on further lines, where in the user's code, if it had a part in it. Plain text."""
    place = users_place(error)
    words = str(error.msg if isinstance(error, SyntaxError) and place else error)
    raised_by_us = not (frames := _frames(error)) or _is_ours(frames[-1][0].f_code.co_filename)
    if not (words and isinstance(error, EXPECTED) and (raised_by_us or not place)):
        words = f"{type(error).__name__}: {words}".removesuffix(": ")
    if place is None:
        return words
    linecache.checkcache(place.file)
    source = linecache.getline(place.file, place.line).strip()
    file = "A notebook cell" if "ipykernel_" in place.file or place.file.startswith("<ipython") else place.file
    where = f"{file}, line {place.line}" + (f", in {place.name}" if place.name else "")
    return f"{words}\n  {where}" + (f":\n    {source}" if source else "")


def users_place(error: BaseException) -> Place | None:
    """The innermost line of the user's that was running; or else the model whose answer could not be used."""
    for cause in _chain(error):
        if isinstance(cause, SyntaxError) and cause.filename and cause.lineno and _is_users(cause.filename):
            return Place(cause.filename, cause.lineno)
        for frame, line in reversed(_frames(cause)):
            code = frame.f_code
            generated = code.co_filename == "<string>" and code.co_name.startswith("__")  # by dataclasses
            if not generated and _is_users(code.co_filename, frame.f_globals):
                return Place(code.co_filename, line, "" if code.co_name == "<module>" else code.co_name)
    for frame, _ in reversed(_frames(error)):
        # Our own refusals are the model's fault only while it builds something.
        names = ["self"] if isinstance(error, EXPECTED) else list(frame.f_locals)
        if frame.f_code.co_name not in ("__init__", "__post_init__"):
            for name in names:
                if place := _definition(type(frame.f_locals.get(name))):
                    return place
    return None


def _chain(error: BaseException | None) -> Iterator[BaseException]:
    """The error, and those that it was raised in place of."""
    seen = set()
    while error is not None and id(error) not in seen:
        seen.add(id(error))
        yield error
        error = error.__cause__ or (error.__context__ if error.__suppress_context__ else None)


def _frames(error: BaseException) -> list[tuple[FrameType, int]]:
    return list(traceback.walk_tb(error.__traceback__))


def _definition(kind: Any) -> Place | None:
    """Where a user's model defines `stack`, or where the class begins if it does not."""
    if not hasattr(kind, "scan_axis"):
        return None
    for own in (inspect.unwrap(kind.stack), kind):
        with suppress(OSError, TypeError):
            if not _is_ours(file := inspect.getfile(own)):
                return Place(file, inspect.getsourcelines(own)[1], own.__qualname__)
    return None


def _is_ours(file: str) -> bool:
    return Path(file).resolve().is_relative_to(_PACKAGE)


def _is_users(file: str, names: dict[str, Any] | None = None) -> bool:
    if file.startswith("<frozen") or file.endswith((".pyx", ".pxd", ".pxi")) or _is_ours(file):
        return False
    if not any(map(Path(file).resolve().is_relative_to, _library_folders())):
        return True
    # An installed module is the user's if it builds on this package.
    values = list((names or {}).values())
    modules = [v.__name__ if isinstance(v, ModuleType) else v.__module__ for v in values if _is_importable(v)]
    return any(str(module).partition(".")[0] == __package__ for module in modules)


def _is_importable(value: object) -> bool:
    return issubclass(type(value), ModuleType | type)


@cache
def _library_folders() -> list[Path]:
    paths = sysconfig.get_paths()
    # On Windows, site also lists the environment's own folder, which may hold anything.
    sites = [folder for folder in (*site.getsitepackages(), site.getusersitepackages()) if folder.endswith("packages")]
    return [Path(folder).resolve() for folder in (paths["stdlib"], paths["purelib"], paths["platlib"], *sites)]
