"""Warnings that name the user's line, however deep in the package they arise."""

import sys
import warnings

#: Libraries whose frames may stand between the user's call and ours.
_LIBRARIES = {__package__, "dolfinx", "ufl", *sys.stdlib_module_names}


def warn(message: str) -> None:
    # `skip_file_prefixes` would do this, but it needs Python 3.12.
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in _LIBRARIES:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)
