"""Check the one C library that PyTensor loads from its cache even to run plain Python.

Loading a damaged library can end the process, so it is compared with its checksum first.
"""

import hashlib
import shutil
import sys
from contextlib import suppress
from importlib import import_module
from pathlib import Path

import pytensor
from pytensor.compile.compilelock import lock_ctx

_LOADER = "pytensor.link.c.lazylinker_c"
_CHECKSUM = "crmodels.sha256"


def ensure_whole() -> None:
    """Have PyTensor build the library again, unless it is known to be as it was built."""
    if not pytensor.config.cxx or _LOADER in sys.modules:
        return
    folder = Path(pytensor.config.compiledir, "lazylinker_ext")
    if _loads(folder):
        return
    # If it cannot be built, PyTensor does without it, or says why when it comes to need it.
    with suppress(Exception), lock_ctx():
        if not _loads(folder):  # another process may have built it while this one waited
            shutil.rmtree(folder, ignore_errors=True)
            import_module(_LOADER)
            (folder / _CHECKSUM).write_bytes(_digest(folder))


def _loads(folder: Path) -> bool:
    with suppress(Exception):
        if (folder / _CHECKSUM).read_bytes() == _digest(folder):
            import_module(_LOADER)
    return _LOADER in sys.modules


def _digest(folder: Path) -> bytes:
    files = [folder / "__init__.py", *sorted(folder.glob("lazylinker_ext.*"))]
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest().encode()
