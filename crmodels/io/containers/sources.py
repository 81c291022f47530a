"""Open whatever the caller passed, and say from its content what it is."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from crmodels.captures.values import listed
from crmodels.errors import DataError
from crmodels.io import limits
from crmodels.io.containers import grid, rfile, text, workbook
from crmodels.io.options import Reading

_HDF5 = b"\x89HDF"


@dataclass
class Source:
    """An opened file or frame: text, tables by title, R objects by name, or netCDF."""

    name: str
    path: Path | None = None
    text: str | None = None
    tables: dict[str, grid.Grid] = field(default_factory=dict)
    objects: dict[str, rfile.RValue] = field(default_factory=dict)
    netcdf: bytes | None = None

    def grids(self, reading: Reading) -> dict[str, grid.Grid]:
        """Every table that it holds."""
        if self.text is not None:
            label = self.path.stem if self.path else ""
            return {label: grid.from_text(self.text, self.name, label, reading.options.separator)}
        for title, value in self.objects.items():
            if title not in self.tables and value.inherits("data.frame"):
                frame = value.frame()
                if (rows := value.row_names()) and isinstance(rows[0], str) and len(frame):
                    frame.index = pd.Index(rows)
                self.tables[title] = grid.from_frame(frame, f"{self.name}, {title}", title)
        return self.tables

    def pick(self, among: dict[str, Any], titles: list[Any], option: str) -> list[Any]:
        """The sheets or objects that the caller named."""
        if absent := [title for title in titles if title not in among]:
            raise DataError(
                f"{self.name} holds no {listed(absent)} for `{option}`; it has {listed(among, 30)}."
            )
        return [among[title] for title in titles]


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
    if content.startswith((workbook.ZIP, workbook.OLD_EXCEL)):
        return Source(name, path, tables=workbook.read_sheets(content, name, reading))
    if content.startswith(_HDF5):
        return Source(name, path, netcdf=content)
    content = rfile.decompress(content, name)
    if rfile.is_r(content):
        objects = rfile.read_objects(content, name, path.stem if path else "object")
        for title, value in list(objects.items()):
            # oSCR keeps a study's frames in plain lists.
            if not value.attribute("class"):
                frames = (pair for pair in value.items() if pair[1].inherits("data.frame"))
                objects |= {f"{title}${key}": member for key, member in frames}
        return Source(name, path, objects=objects)
    return Source(name, path, text=text.decode(content, name, reading))
