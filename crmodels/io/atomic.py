"""Write a file whole or not at all."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from crmodels.errors import DataError


def check_writable(path: str | os.PathLike[str], *, overwrite: bool = True) -> Path:
    """Refuse a path that `replacing` would refuse; useful before a long computation."""
    target = Path(path).expanduser()
    if target.exists() and not target.is_file():
        raise DataError(f"{target} is a folder or a device; give the name of a file.")
    if target.exists() and not overwrite:
        raise DataError(f"{target} exists. Choose another name, or pass overwrite=True.")
    # Resolved, so that a symbolic link keeps pointing at the new content.
    target = target.resolve()
    if not target.parent.is_dir():
        raise DataError(f"The folder {target.parent} does not exist; create it first.")
    if not os.access(target.parent, os.W_OK) or (
        target.exists() and not os.access(target, os.W_OK)
    ):
        raise DataError(f"{target} cannot be written: permission denied. Choose another place.")
    return target


@contextmanager
def replacing(path: str | os.PathLike[str], *, overwrite: bool = True) -> Iterator[Path]:
    """Yield a temporary path that becomes `path` if the block succeeds, and vanishes if not.

    Examples
    --------
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     with replacing(Path(folder, "a.txt")) as draft:
    ...         _ = draft.write_text("whole")
    ...     os.listdir(folder)
    ['a.txt']
    """
    target = check_writable(path, overwrite=overwrite)
    # Beside the target, because a rename is atomic only within one file system.
    with tempfile.TemporaryDirectory(prefix=".crmodels-", dir=target.parent) as folder:
        draft = Path(folder, target.name)
        yield draft
        with draft.open("rb+") as written:
            os.fsync(written.fileno())
        if check_writable(path, overwrite=overwrite).exists():
            shutil.copymode(target, draft)
        draft.replace(target)
