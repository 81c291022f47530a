"""Open whatever the caller passed, and say from its content what it is."""

import os
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from crmodels.captures.values import listed
from crmodels.errors import DataError
from crmodels.io import limits
from crmodels.io.containers import gis, grid, rfile, rframes, text, workbook
from crmodels.io.options import Reading

_HDF5 = b"\x89HDF"
T = TypeVar("T")


@dataclass
class Source:
    """An opened file or frame: text, tables by title, R objects by name, or netCDF.

    `spare` names the R objects that are looked at only when no data frame will do.
    """

    name: str
    path: Path | None = None
    text: str | None = None
    tables: dict[str, grid.Grid] = field(default_factory=dict)
    objects: dict[str, rfile.RValue] = field(default_factory=dict)
    netcdf: bytes | None = None
    spare: set[str] = field(default_factory=set)

    def titles(self) -> list[str]:
        """The names of its sheets, or of its R objects that are tables."""
        return [t for t, value in self.objects.items() if rframes.is_table(value)] or [*self.tables]

    def table(self, title: str, reading: Reading) -> grid.Grid:
        """One of `titles`."""
        if title not in self.tables:
            name, zone = f"{self.name}, {title}", reading.options.timezone
            self.tables[title] = rframes.to_grid(self.objects[title], name, title, zone)
        return self.tables[title]

    def grids(self, reading: Reading, spare: bool = False) -> dict[str, grid.Grid]:
        """The tables that it holds: the usual ones, or the spare ones."""
        if self.text is not None and not spare:
            label = self.path.stem if self.path else ""
            return {label: grid.from_text(self.text, self.name, label, reading.options.separator)}
        return {t: self.table(t, reading) for t in self.titles() if (t in self.spare) == spare}

    def search(self, reading: Reading, choose: Callable[[dict[str, grid.Grid]], T]) -> T:
        """What `choose` finds among the usual tables, or else among the spare ones."""
        return choose(self.grids(reading)) or choose(self.grids(reading, spare=True))

    def holds(self, given: Any) -> bool:
        """Whether an option's value names one of its tables."""
        return isinstance(given, str) and self.text is None and given in self.titles()

    def pick(self, among: Collection[str], titles: list[Any], option: str) -> None:
        """Refuse names of sheets or objects that it does not hold."""
        if absent := [title for title in titles if title not in among]:
            raise DataError(
                f"{self.name} holds no {listed(absent)} for `{option}`; it has {listed(among, 30)}."
            )


def is_path(given: Any) -> bool:
    """Whether the caller passed the name of a file."""
    return isinstance(given, str | os.PathLike)


def open_source(given: Any, reading: Reading, what: str = "the DataFrame") -> Source:
    """Open a path, a file object or a DataFrame."""
    if isinstance(given, pd.DataFrame):
        return Source(what, tables={"": grid.from_frame(given, what)})
    path = Path(given).expanduser() if is_path(given) else None
    if path is not None:
        name, content = str(given), limits.read_bytes(path)
    elif hasattr(given, "read"):
        name, content = (
            str(getattr(given, "name", "the file")),
            given.read(limits.MAX_FILE_BYTES + 1),
        )
        limits.check_expanded(len(content), name)
        if isinstance(content, str):
            content = content.encode(reading.options.encoding or "utf-8")
    else:
        hint = " Use Captures.from_histories." if isinstance(given, np.ndarray | list) else ""
        raise DataError(
            f"Give a path, an open file or a DataFrame, not {type(given).__name__}.{hint}"
        )
    if kind := gis.kind_of(content):
        raise DataError(
            f"{name} is a {kind}, not a table. Give polygons as the mask's `habitat`, and take "
            "covariates from polygons or a raster with read_mask_covariates."
        )
    if content.startswith((workbook.ZIP, workbook.OLD_EXCEL)):
        return Source(name, path, tables=workbook.read_sheets(content, name, reading))
    if content.startswith(_HDF5):
        return Source(name, path, netcdf=content)
    content = rfile.decompress(content, name)
    if rfile.is_r(content):
        objects = rfile.read_objects(content, name, path.stem if path else "object")
        spare = {title for title, value in objects.items() if not value.inherits("data.frame")}
        for title, value in list(objects.items()):
            for key, member, depth in rframes.members(title, value):
                objects[key] = member
                spare |= {key} if depth > 1 or not member.inherits("data.frame") else set()
        return Source(name, path, objects=objects, spare=spare)
    return Source(name, path, text=text.decode(content, name, reading))
