"""Warnings that name the user's line, however deep in the package they arise."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

#: Libraries whose frames may stand between the user's call and ours.
_LIBRARIES = {__package__, "dolfinx", "ufl", *sys.stdlib_module_names}
_HELD_BACK: ContextVar[list[str] | None] = ContextVar("held_back", default=None)


def warn(message: str) -> None:
    # `skip_file_prefixes` would do this, but it needs Python 3.12.
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in _LIBRARIES:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


def warn_of_resolution(message: str) -> None:
    """A warning that a finer mesh may answer."""
    if (messages := _HELD_BACK.get()) is None:
        warn(message)
    else:
        messages.append(message)


@contextmanager
def resolution_warnings_held_back() -> Iterator[list[str]]:
    """Collect their messages instead, for a caller that refines the mesh itself."""
    messages: list[str] = []
    token = _HELD_BACK.set(messages)
    try:
        yield messages
    finally:
        _HELD_BACK.reset(token)
