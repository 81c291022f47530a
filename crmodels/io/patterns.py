"""File names with wildcards."""

import glob
import os


def files_matching(pattern: str | os.PathLike[str]) -> list[str]:
    """The files that a name such as trap*.txt stands for. One that exists stands for itself."""
    name = os.path.expanduser(pattern)
    return [] if os.path.exists(name) else sorted(filter(os.path.isfile, glob.glob(name)))
