"""Warnings that point at the user's own line, and that a sweep or the page can collect instead."""

import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

Listener = Callable[[str, str], object]  # takes the kind of a warning, and its message


def _to_the_user(kind: str, message: str) -> None:
    level, frame = 1, sys._getframe()
    while frame.f_back and _is_ours(frame):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, stacklevel=level)


def _is_ours(frame: FrameType) -> bool:
    return str(frame.f_globals.get("__name__")).partition(".")[0] in ("explorer", "functools", "contextlib")


_listener: ContextVar[Listener] = ContextVar("listener", default=_to_the_user)


def warn(kind: str, message: str) -> None:
    """A `UserWarning` about a result that is legal but probably not meant. `kind` is a short name for its cause."""
    _listener.get()(kind, message)


@contextmanager
def once_each(listener: Callable[[str], object] | None = None) -> Iterator[None]:
    """Pass on only the first warning of each kind from this thread: as usual, or to `listener` alone.

    A sweep builds hundreds of stacks, and each would repeat a warning with numbers of its own.
    `warnings.catch_warnings` would not do, since it acts on every thread.
    """
    outer, seen = _listener.get(), set()

    def first_only(kind: str, message: str) -> None:
        if kind not in seen:
            seen.add(kind)
            listener(message) if listener else outer(kind, message)

    token = _listener.set(first_only)
    try:
        yield
    finally:
        _listener.reset(token)
