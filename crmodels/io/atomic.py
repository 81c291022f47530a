"""Write a file whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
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
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     with replacing(Path(folder, "a.txt")) as draft:
    ...         _ = draft.write_text("whole")
    ...     os.listdir(folder)
    ['a.txt']
    """
    target = check_writable(path, overwrite=overwrite)
    # A rename is atomic only within one file system. And a file keeps the group and the access
    # rules of the folder in which it was made, so a private temporary folder will not do.
    draft = target.with_name(f".crmodels-{secrets.token_hex(8)}{target.suffix[:16]}")
    try:
        draft.touch(exist_ok=False)
    except OSError as error:
        raise DataError(
            f"{target} cannot be written: {error.strerror}. Choose another place."
        ) from None
    try:
        if target.exists():
            _copy_access(target, draft)
        yield draft
        with draft.open("rb+") as written:
            os.fsync(written.fileno())
        check_writable(path, overwrite=overwrite)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def _copy_access(target: Path, draft: Path) -> None:
    """Before anything is written, so that a private file's new content is never exposed."""
    with suppress(OSError, AttributeError):  # we may not be in its group, and Windows has none
        os.chown(draft, -1, target.stat().st_gid)
    with suppress(OSError):  # some file systems keep no permissions
        shutil.copystat(target, draft)
