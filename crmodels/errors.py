"""The package's errors and its warning category."""

import os
import sys
import warnings
from types import FrameType


class CRError(ValueError):
    """Base of every error about a user's data or arguments."""


class DataError(CRError):
    """The data, or the file that holds them, cannot be used as given."""


class ModelError(CRError):
    """The arguments do not describe a model that can be fitted to these data."""


class CRWarning(UserWarning):
    """A reason to doubt an estimate, or the way that data were read."""

    reason: str | None = None
    """For a warning about one model or fit, its text without the name of that."""


def warn(message: str) -> None:
    """Raise a `CRWarning` that points at the first caller outside this package."""
    warnings.warn(message, CRWarning, stacklevel=_caller()[1])


def warn_about(subject: str, reason: str) -> None:
    """The same for a model or fit, which it names last, so that filters can match the reason.

    Python shows a text once for each line of code. This is shown every time, because two fits in
    a loop can differ in what no short name holds, and silence would pass the second as sound.
    """
    warning, frame = CRWarning(f"{reason} ({subject})"), _caller()[0]
    warning.reason = reason
    module = frame.f_globals.get("__name__", "<string>")
    warnings.warn_explicit(warning, CRWarning, frame.f_code.co_filename, frame.f_lineno, module)


def _caller() -> tuple[FrameType, int]:
    """The first frame outside this package, and its stack level from the function that asks."""
    package = os.path.dirname(__file__) + os.sep
    frame, level = sys._getframe(2), 2
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    return frame, level
