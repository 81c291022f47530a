"""Give PyTensor and ArviZ folders that they can write to, before either is imported.

Both make a folder under the home as they are imported, and fail if they cannot. Nothing changes
where the usual folders work.
"""

import atexit
import configparser
import logging
import os
import shlex
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

_notices: list[str] = []


def prepare() -> None:
    """Point the environment, which child processes inherit, away from unwritable folders."""
    if "pytensor" not in sys.modules and (blocked := _blocked_for_pytensor()) is not None:
        folder = next(filter(_suits_pytensor, _lasting_folders()), None)
        if folder is None:
            folder = _private_folder() / "pytensor"
            _notices.append(
                f"{blocked} cannot be written, so every run compiles its code again. To keep the "
                "code, set NUMBA_CACHE_DIR to a folder of your own."
            )
        settings = {"base_compiledir": folder}
        if _pytensor_setting("compiledir"):
            settings["compiledir"] = folder / "compiledir_moved"
        flags = [f"{name}={shlex.quote(path.as_posix())}" for name, path in settings.items()]
        # The last value of a flag is the one that counts.
        os.environ["PYTENSOR_FLAGS"] = ",".join([os.environ.get("PYTENSOR_FLAGS", ""), *flags])
    if "arviz" not in sys.modules and not can_write(_user_cache() / "arviz"):
        os.environ["XDG_CACHE_HOME"] = str(_private_folder())


def announce() -> None:
    """Say, once and only when code is about to be compiled, that it will not be kept."""
    while _notices:
        logging.getLogger("crmodels").warning(_notices.pop())


def can_write(folder: Path) -> bool:
    """Whether `folder` takes new files, or can be made. It leaves nothing behind."""
    existing = next((x for x in [folder, *folder.parents] if os.path.lexists(x)), folder)
    # Permission bits do not tell: there are also ACLs, quotas and read-only mounts.
    probe = existing / f".crmodels-{os.urandom(8).hex()}"
    try:
        probe.touch(exist_ok=False)
    except OSError:
        return False
    with suppress(OSError):
        probe.unlink()
    return True


def _blocked_for_pytensor() -> Path | None:
    default = _expanded("~/.pytensor")
    if sys.platform == "win32" and "LOCALAPPDATA" in os.environ:
        default = Path(os.environ["LOCALAPPDATA"], "PyTensor")
    base = _expanded(_pytensor_setting("base_compiledir") or default)
    if not _suits_pytensor(base):
        return base
    own = _pytensor_setting("compiledir")
    return _expanded(own) if own and not can_write(_expanded(own)) else None


def _suits_pytensor(base: Path) -> bool:
    """A run under sudo can leave folders that are root's within one that is the user's."""
    inner = (x for pattern in ("numba", "compiledir_*") for x in base.glob(pattern))
    return can_write(base) and all(map(can_write, inner))


def _pytensor_setting(name: str) -> str | None:
    """From PYTENSOR_FLAGS or else the rc files, read as PyTensor reads them."""
    flags = shlex.shlex(os.environ.get("PYTENSOR_FLAGS", ""), posix=True)
    flags.whitespace, flags.whitespace_split = ",", True
    default = "~/.pytensorrc" + f"{os.pathsep}~/.pytensorrc.txt" * (sys.platform == "win32")
    paths = os.environ.get("PYTENSORRC", default).split(os.pathsep)
    known = {x: os.environ.get(x, "") for x in ("LSCRATCH", "TMPDIR", "TEMP", "TMP")}
    known |= {"USER": os.environ.get("USER", _expanded("~").name), "PID": str(os.getpid())}
    with suppress(ValueError, configparser.Error):  # PyTensor will say what is wrong with them
        if value := dict(flag.strip().partition("=")[::2] for flag in flags).get(name):
            return value
        files = configparser.ConfigParser(known)
        files.read(map(_expanded, paths))
        return files.get("global", name, fallback=None)
    return None


def _lasting_folders() -> Iterator[Path]:
    """Only places that are the user's own, or that the user named: code is loaded from them."""
    if named := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(named, "pytensor").absolute()
    if _user_cache().is_absolute():
        yield _user_cache() / "crmodels" / "pytensor"


def _user_cache() -> Path:
    if sys.platform == "win32":
        return _expanded(os.environ.get("LOCALAPPDATA", "~/AppData/Local"))
    usual = "~/Library/Caches" if sys.platform == "darwin" else "~/.cache"
    return _expanded(os.environ.get("XDG_CACHE_HOME", "").strip() or usual)


def _expanded(path: str | Path) -> Path:
    return Path(os.path.expanduser(path))  # Path.expanduser fails for a user who has no home


@cache
def _private_folder() -> Path:
    """A new folder that only this user can enter, so that nobody can plant code in it."""
    folder, owner = tempfile.mkdtemp(prefix="crmodels-"), os.getpid()

    @atexit.register
    def remove() -> None:
        if os.getpid() == owner:  # a forked child shares it
            shutil.rmtree(folder, ignore_errors=True)

    return Path(folder)
