"""The package's errors and its warning category."""

import os
import sys
import warnings


class CRError(ValueError):
    """Base of every error about a user's data or arguments."""


class DataError(CRError):
    """The data, or the file that holds them, cannot be used as given."""


class ModelError(CRError):
    """The arguments do not describe a model that can be fitted to these data."""


class CRWarning(UserWarning):
    """A reason to doubt an estimate, or the way that data were read."""


def warn(message: str) -> None:
    """Raise a `CRWarning` that points at the first caller outside this package."""
    package = os.path.dirname(__file__) + os.sep
    frame, level = sys._getframe(1), 2
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, CRWarning, stacklevel=level)
