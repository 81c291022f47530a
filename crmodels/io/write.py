"""`write_captures`: save a study so that it reads back equal, or refuse."""

import os
import warnings
from contextlib import ExitStack
from pathlib import Path
from typing import Literal

from crmodels.captures import Captures
from crmodels.captures.values import listed
from crmodels.errors import CRWarning, DataError
from crmodels.io.atomic import check_writable, replacing
from crmodels.io.containers import stamp
from crmodels.io.formats import export, netcdf, secr_export
from crmodels.io.read import read_captures

_FORMAT_OF = {".csv": "csv", ".inp": "mark", ".txt": "secr", ".nc": "netcdf"}
_HELD = {"csv": ["measurements", "periods", "states"], "mark": ["periods", "states"], "secr": []}
_TEXT_WRITERS = {"csv": export.as_csv, "mark": export.as_inp, "secr": secr_export.as_secr}


def write_captures(
    data: Captures,
    path: str | os.PathLike[str],
    *,
    format: Literal["csv", "mark", "secr", "netcdf"] | None = None,
    overwrite: bool = False,
) -> list[Path]:
    """Save a study. `read_captures(path)` gives it back equal.

    Each file is written whole or not at all. Text formats state the design in comment lines, and
    put detectors in a file beside the captures. What a format cannot hold is refused, not lost.

    Parameters
    ----------
    data : Captures
    path : path
    format : {"csv", "mark", "secr", "netcdf"}, optional
        By default from the suffix: .csv, .inp, .txt or .nc. netCDF holds any study.
    overwrite : bool
        Whether existing files may be replaced.

    Returns
    -------
    list of Path
        The files written: the captures, and then any detectors, in the order that secr wants.

    Examples
    --------
    >>> import tempfile
    >>> data = Captures.from_histories(["0110", "1000"])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     (path,) = write_captures(data, Path(folder, "study.inp"))
    ...     read_captures(path) == data
    True
    """
    path = Path(path)
    kind = format or _FORMAT_OF.get(path.suffix.lower(), "")
    if kind not in _FORMAT_OF.values():
        raise DataError(
            f"{path}: end the name with one of {', '.join(_FORMAT_OF)}, or set `format` to one of "
            f"{', '.join(_FORMAT_OF.values())}."
        )
    if not isinstance(data, Captures) or not (data.n or data.unmarked is not None):
        raise DataError("`data` must be a Captures with at least one animal, or with counts.")
    held = _HELD.get(kind, data.extras)
    if kind == "csv" and data.kind != "histories":
        held = [data.kind]
    if lost := [name for name in data.extras if name not in held]:
        other = "CSV" if data.kind in lost else f"write data.without({listed(lost)})"
        raise DataError(
            f"The {kind} format cannot hold the study's {lost[0]}. Use netCDF (.nc), or {other}."
        )
    check_writable(path, overwrite=overwrite)
    texts = {} if kind == "netcdf" else _TEXT_WRITERS[kind](data, path)
    paths = [path.with_name(name) for name in texts] or [path]
    with ExitStack() as stack:
        drafts = [stack.enter_context(replacing(each, overwrite=overwrite)) for each in paths]
        if kind == "netcdf":
            netcdf.write_netcdf(data, drafts[0])
        for draft, text in zip(drafts, texts.values(), strict=False):
            draft.write_text(text, encoding="utf-8", newline="")
        files = stamp.find(texts.get(path.name, ""), path.name).get("detectors", [])
        _verify(data, drafts[0], [drafts[list(texts).index(name)] for name in files], kind)
    return paths


def _verify(data: Captures, draft: Path, arrays: list[Path], format: str) -> None:
    labels = data._parts.design.labels
    detectors = arrays[0] if len(arrays) == 1 else dict(zip(labels, arrays, strict=False))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", CRWarning)
            if read_captures(draft, detectors=detectors or None) == data:
                return
        cause = "labels with outer spaces or empty text are the usual cause"
        if data.kind in ("removals", "batches"):
            cause = "it holds the catches, and not the order, ids or covariates of the animals"
    except DataError as error:
        cause = str(error)
    remedy = "" if format == "netcdf" else " Use netCDF (.nc), which holds any study."
    raise DataError(
        f"The {format} format would not give this study back unchanged ({cause}).{remedy}"
    )
