"""R's .RData and .rds files, as plain data. Functions and other code in them are never touched."""

import bz2
import gzip
import io
import lzma
import math
import warnings
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from crmodels.errors import DataError
from crmodels.io import limits

_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_PLAIN = (b"RDX2\n", b"RDX3\n", b"RDA2\n", b"RDA3\n", b"X\n\x00\x00\x00")
_WORKSPACE = b"RD"
_LATIN1_FLAG = 1 << 2


def is_r(content: bytes) -> bool:
    """Whether uncompressed bytes are an R file."""
    return content.startswith(_PLAIN)


def decompress(content: bytes, name: str) -> bytes:
    """The bytes inside a gzip, bzip2 or xz file, or the bytes themselves."""
    opener = next((f for magic, f in _OPENERS.items() if content.startswith(magic)), None)
    if opener is None:
        return content
    pieces, size = [], 0
    try:
        with opener(io.BytesIO(content)) as stream:
            while piece := stream.read(1 << 24):
                pieces.append(piece)
                size += len(piece)
                limits.check_expanded(size, name)
    except DataError:
        raise
    except Exception as error:  # Each library has its own errors for damaged input.
        raise DataError(f"{name} is damaged or cut short ({error}). Save it again.") from None
    return b"".join(pieces)


class RValue:
    """One R object, converted only as far as it is asked for."""

    def __init__(self, node: Any) -> None:
        self._node = node.referenced_object or node
        self.kind: str = self._node.info.type.name
        self.attributes = _pairs(self._node.attributes)

    def attribute(self, name: str) -> list[Any]:
        """The values of an attribute; none if it is absent."""
        return list(self.attributes[name].values()) if name in self.attributes else []

    def inherits(self, r_class: str) -> bool:
        """Whether the object has this class."""
        return r_class in self.attribute("class")

    def items(self) -> list[tuple[str, "RValue"]]:
        """The members of a list, under their names or positions."""
        if self.kind != "VEC":
            return []
        members = [RValue(node) for node in self._node.value]
        names = self.attribute("names") or [str(i + 1) for i in range(len(members))]
        return [(name or "", member) for name, member in zip(names, members, strict=True)]

    def values(self) -> Any:
        """A vector as an array, with NaN or None for NA. Factors become text."""
        raw = self._node.value
        if self.kind == "STR":
            return np.array([_string(node) for node in raw], dtype=object)
        if self.kind not in ("INT", "REAL", "LGL"):
            return np.array([], dtype=object)
        if np.ma.is_masked(raw):
            raw = np.ma.filled(raw.astype(float), np.nan)
        raw = np.asarray(raw)
        if self.inherits("factor"):
            levels = np.array([None, *self.attribute("levels")], dtype=object)
            return levels[np.nan_to_num(raw).astype(int)]
        if self.inherits("Date"):
            return pd.to_datetime(raw, unit="D", errors="coerce").to_numpy()
        if self.inherits("integer64"):
            # bit64 keeps whole numbers in the bits of doubles, and the lowest is its NA.
            whole = raw.astype(np.float64).view(np.int64)
            return np.where(whole == np.iinfo(np.int64).min, np.array(None), whole.astype(str))
        return raw

    @property
    def shape(self) -> tuple[int, ...]:
        """That of a matrix or array of numbers or text; empty for anything else."""
        is_plain = self.kind in ("INT", "REAL", "LGL", "STR")
        return tuple(int(size) for size in self.attribute("dim")) if is_plain else ()

    def array(self) -> Any:
        """A matrix or array in its shape."""
        if (cells := self.values()).size != math.prod(self.shape):
            raise DataError("An R array does not have the size that it states. Save it again.")
        return cells.reshape(self.shape, order="F")

    def dimnames(self) -> list[list[Any]]:
        """The labels along each axis; none where it has none."""
        named = self.attributes["dimnames"].items() if "dimnames" in self.attributes else []
        return [list(labels.values()) for _, labels in named] or [[] for _ in self.shape]

    def row_names(self) -> list[Any] | None:
        """A data frame's row names, unless they are the automatic ones."""
        names = self.attribute("row.names")
        return None if not names or (len(names) == 2 and pd.isna(names[0])) else names


def read_objects(content: bytes, name: str, label: str) -> dict[str, RValue]:
    """The objects of a workspace by name, or the one object of an .rds file under `label`."""
    from rdata.parser import DEFAULT_ALTREP_MAP, parse_data

    expanded = 0.0

    def bounded(construct: Any, state: Any) -> Any:
        nonlocal expanded
        expanded += 8 * state.value[0]
        limits.check_expanded(expanded, name)
        return construct(state)

    # 1:1e9 takes a few bytes in the file.
    compact = {
        kind: partial(bounded, construct) if kind.startswith(b"compact") else construct
        for kind, construct in DEFAULT_ALTREP_MAP.items()
    }
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            root = parse_data(content, altrep_constructor_dict=compact).object
        return _pairs(root) if content.startswith(_WORKSPACE) else {label: RValue(root)}
    except DataError:
        raise
    except Exception as error:  # The parser reports damage through many built-in types.
        raise DataError(
            f"{name} cannot be read as an R file ({type(error).__name__}: {error}). "
            "In R, save the study alone with saveRDS()."
        ) from None


def _pairs(node: Any) -> dict[str, RValue]:
    pairs = {}
    while node is not None and node.info.type.name == "LIST":
        symbol = node.tag.referenced_object or node.tag
        pairs[_string(symbol.value) or ""] = RValue(node.value[0])
        node = node.value[1]
    return pairs


def _string(node: Any) -> str | None:
    if node.value is None:
        return None
    try:
        return str(node.value.decode("cp1252" if node.info.gp & _LATIN1_FLAG else "utf-8"))
    except UnicodeDecodeError:
        return str(node.value.decode("latin-1"))
