"""Make Numba's disk cache safe for our kernels and PyTensor's graphs.

Numba runs whatever machine code it finds, and fails on a file that it cannot read or write. Here
each file ends in a checksum, and one without the right checksum is compiled and written again. So
is code left by a PyTensor that could confuse two functions. Other programs ignore the checksum, and
other libraries' caches are left as they are.
"""

import hashlib
import logging
import os
import pickle
from contextlib import suppress
from functools import cache, wraps
from pathlib import Path
from typing import Any

import pytensor
from numba.core import caching
from pytensor.link.numba.cache import NumbaPyTensorCacheLocator

_DIGEST_SIZE = hashlib.sha256().digest_size


@cache
def _announce_compiling() -> None:
    # Python shows a log's warnings without being set up, and nothing below them.
    logging.getLogger("crmodels.compiling").warning(
        "crmodels is compiling, which can take a minute. Later fits of this kind use the cache."
    )


class CheckedFiles(caching.IndexDataCacheFile):
    """The index and the data files of one function."""

    def load(self, key: Any) -> Any:
        with suppress(Exception):  # unpickling can raise anything
            name = self._load_index()[key]
            stored = Path(self._data_path(name)).read_bytes()
            content, digest = stored[:-_DIGEST_SIZE], stored[-_DIGEST_SIZE:]
            if digest == self._digest(key, content):
                return pickle.loads(content)
        _announce_compiling()
        return None

    def save(self, key: Any, data: Any) -> None:
        index, content = self._load_index(), self._dump(data)
        if key not in index:
            names = map(self._data_name, range(1, len(index) + 2))
            index[key] = next(name for name in names if name not in index.values())
        with suppress(OSError):  # the code is in memory, so a full disk costs only time
            with self._open_for_write(self._data_path(index[key])) as file:
                file.write(content + self._digest(key, content))
            self._save_index(index)

    def _load_index(self) -> dict:
        with suppress(Exception):
            index = super()._load_index()
            if set(index.values()) == set(map(self._data_name, range(1, len(index) + 1))):
                return index
        return {}

    def _digest(self, key: Any, content: bytes) -> bytes:
        """It covers what the code is for, as two processes can give one name to two signatures."""
        purpose = repr((self._index_name, self._version, self._source_stamp, key))
        return hashlib.sha256(purpose.encode() + content).digest()


class BesidePyTensor(caching._SourceFileBackedLocatorMixin, caching._CacheLocator):
    """The last place to try, for when neither the package's folder nor the home can be written."""

    def __init__(self, function: Any, source: str):
        self._py_file, self._lineno = source, function.__code__.co_firstlineno

    def get_cache_path(self) -> str:
        own = self.get_suitable_cache_subpath(self._py_file)
        return os.path.join(pytensor.config.base_compiledir, "numba", own)


def install() -> None:
    """Numba has no setting for either, so its classes are extended."""
    create = caching.Cache.__init__

    @wraps(create)
    def create_checked(cache: Any, function: Any) -> None:
        create(cache, function)
        is_kernel = str(function.__module__).startswith("crmodels.")
        if is_kernel or isinstance(cache._impl.locator, NumbaPyTensorCacheLocator):
            cache._cache_file.__class__ = CheckedFiles

    caching.Cache.__init__ = create_checked
    caching.CacheImpl._locator_classes.append(BesidePyTensor)
