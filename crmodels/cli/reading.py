"""The options of `read_captures` as flags, for every command that takes a study.

Decorate a command with `with_reader_options` and give it the parameters `study: Study` and
`reader: dict[str, Any]`; then `load_study(study, reader)` reads the data.
"""

import os
import re
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any

import typer

from crmodels.cli import options
from crmodels.cli.flags import with_flags
from crmodels.errors import DataError

if TYPE_CHECKING:
    from crmodels.captures import Captures

Study = Annotated[str, typer.Argument(help="A file of captures, or the name of an example study.")]

_PANELS: dict[str, dict[str, tuple[Any, str]]] = {
    "The study": {
        "detectors": (
            list[str],
            "File or sheet of detectors. Repeat for sessions: FILE or SESSION=FILE.",
        ),
        "detector_type": (str, "proximity, count, multi or single."),
        "occasions": (str, "Number of occasions; or one a stratum, as 9,10,10."),
        "units": (str, "Unit of the coordinates: m (the default) or km."),
        "crs": (str, "System to project the coordinates from, such as EPSG:4326."),
        "individuals": (str, "File or sheet of the animals' covariates."),
        "strata": (str, "File or sheet of the strata."),
        "occasion_table": (str, "File or sheet of the occasions' covariates."),
        "occasion_length": (str, "Days in an occasion; 'date' for each date in the file."),
        "start": (str, "Date on which the first occasion begins."),
        "species": (str, "The species to keep."),
        "merge_repeats": (bool, "Count repeats within an occasion once."),
        "assume_working": (bool, "Take a capture as proof that its detector worked."),
    },
    "Columns, where their names do not say": {
        "individual": (str, "Animal ids."),
        "occasion": (str, "Occasion numbers."),
        "date": (str, "Dates of capture."),
        "detector": (str, "Detector ids."),
        "xy": (str, "Coordinates of capture, as X,Y."),
        "stratum": (str, "Strata or sessions."),
        "history": (str, "Histories such as 0110."),
        "frequency": (str, "Animals that share a history."),
        "count": (str, "Detections in a row."),
        "lost": (str, "Losses on capture."),
        "occasion_columns": (str, "Occasions of a wide table, as A,B,C or FIRST:LAST."),
        "covariates": (str, "Covariates to keep, as A,B; '' for none."),
        "groups": (str, "Number of groups in an .inp, or their labels as A,B."),
    },
    "The file": {
        "format": (
            str,
            "wide, histories, long, secr, oscr, spacecap, camera, mark, capthist or netcdf.",
        ),
        "sheet": (str, "Sheet of a workbook."),
        "name": (str, "Object in an R file."),
        "encoding": (str, "Text encoding, such as cp1250."),
        "separator": (str, "Character between cells."),
        "decimal": (str, "Decimal mark: . or ,"),
        "dayfirst": (bool, "Whether 01/02/2024 is in February."),
        "blank": (str, "What a blank occasion cell means: zero or unsampled."),
        "totals_row": (bool, "Whether the last row holds totals."),
    },
}
_NAMES = [name for panel in _PANELS.values() for name in panel]


def with_reader_options(command: Callable[..., None]) -> Callable[..., None]:
    """Replace a command's `reader` parameter with a flag for each option of `read_captures`."""
    return with_flags("reader", _PANELS, _value)(command)


def load_study(study: str, reader: dict[str, Any]) -> tuple["Captures", list[str]]:
    """The captures in a file or an example study, and notes on how they were read."""
    from crmodels import datasets
    from crmodels.io.options import Options, Reading
    from crmodels.io.read import read

    if study in datasets.names() and not os.path.isfile(study):
        if reader:
            raise DataError(
                f"{study!r} is an example study, so `{next(iter(reader))}` does not apply."
            )
        return datasets.load(study), datasets.describe(study).splitlines()
    if not os.path.exists(os.path.expanduser(study)):
        raise DataError(
            f"There is no file {study!r}, and the example studies are "
            f"{', '.join(datasets.names())}."
        )
    reading = Reading(Options.of(reader))
    return read(study, reading), reading.notes


def as_flags(message: str) -> str:
    """A message with options spelled as they are on the command line."""

    def spelled(match: re.Match[str]) -> str:
        flag, value = (match[1] or match[2]).replace("_", "-"), match[3]
        if value in (None, "True", "False"):
            return f"--{'no-' if value == 'False' else ''}{flag}"
        return f"--{flag} " + (re.sub(r"[\[\] ']", "", value) if value[0] == "[" else value)

    # "M=500" reads well as it is, and in a prior "sigma=2" is no flag.
    others = [name for name in options.NAMES if name not in ("M", "sigma", "psi", "p")]
    names = "|".join([*_NAMES, *others, "overwrite", "var_names"])
    message = re.sub(r"covariates=\{'([^']*)': '(\w+)'\}", r"--covariate-model \1=\2", message)
    values = r"True|False|'[^']*'|\d+|\[[^\]]*\]"
    return re.sub(rf"`({names})`|\b({names})=({values})", spelled, message)


def _value(name: str, given: Any) -> Any:
    """A flag's text as the value that `read_captures` takes."""
    if name == "detectors":
        if all("=" in entry and not os.path.exists(entry) for entry in given):
            return dict(entry.split("=", 1) for entry in given)
        return given
    if name == "occasion_length" and re.fullmatch(r"\d*\.?\d+", given):
        return float(given)
    if name in ("occasions", "groups") and given.strip().isdecimal():
        return int(given)
    if name in ("occasions", "groups", "xy", "occasion_columns", "covariates", "name"):
        return [part.strip() for part in given.split(",") if part.strip()]
    return given
