"""The options of `read_captures` as flags, for every command that takes a study.

Decorate a command with `with_reader_options` and give it the parameters `study: Study` and
`reader: dict[str, Any]`; then `load_study(study, reader)` reads the data.
"""

import os
import re
import shlex
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Annotated, Any

import typer

from crmodels.cli import options
from crmodels.cli.flags import assignments, with_flags
from crmodels.errors import DataError

if TYPE_CHECKING:
    from crmodels.captures import Captures

Study = Annotated[str, typer.Argument(help="A file of captures, or the name of an example study.")]

_PANELS: dict[str, dict[str, tuple[Any, str]]] = {
    "The study": {
        "detectors": (
            list[str],
            "File or sheet of detectors. For sessions: a pattern, or repeat FILE or SESSION=FILE.",
        ),
        "detector_type": (str, "proximity, count, multi or single."),
        "occasions": (str, "Number of occasions; or one a stratum, as 9,10,10."),
        "units": (str, "Unit of the coordinates: m (the default) or km."),
        "crs": (str, "System to project the coordinates from, such as EPSG:4326."),
        "individuals": (str, "File or sheet of the animals' covariates."),
        "strata": (str, "File or sheet of the strata."),
        "occasion_table": (str, "File or sheet of the occasions' covariates."),
        "occasion_length": (str, "Days in an occasion; 'date' or 'period' for one to each."),
        "start": (str, "Date on which the first occasion begins."),
        "merge_repeats": (bool, "Count repeats within an occasion once."),
        "keep_first": (bool, "Keep an animal's first capture of an occasion, at traps."),
        "assume_working": (bool, "Take a capture as proof that its detector worked."),
        "occasion_labels": (str, "Every occasion in order, as spring,summer or 2016:2019."),
        "per_animal": (list[str], "One value of a measurement, as weight=mean, first or last."),
    },
    "Open populations": {
        "states": (str, "Codes of the states, as A,B,C; or with names, as A=north,B=south."),
        "state": (str, "Column of each capture's state."),
        "period": (str, "Column of each capture's period, year, or session. Ids carry over."),
        "period_gap": (float, "Days without a capture that start a period; 0 confirms yours."),
        "periods": (str, "Each occasion's, as 1,1,2,2; so many each; or an occasion covariate."),
        "times": (str, "Each period's, as 0,1,2.5 or spring=0,fall=0.5; or an occasion covariate."),
        "time_unit": (str, "Of times taken from dates: day, week, month or year (the default)."),
        "period_table": (str, "File or sheet of the periods' covariates."),
        "interval_table": (str, "File or sheet of the covariates of the intervals between them."),
    },
    "Unmarked and unidentified animals": {
        "unmarked": (str, "Ids that stand for an animal with no mark; NA covers blanks."),
        "unidentified": (str, "Ids that stand for an animal that could not be told."),
        "unmarked_counts": (str, "Columns of the detectors, as FIRST:LAST; a file; or a total."),
        "unidentified_counts": (str, "The same for unidentified records."),
        "marked": (str, "Marked animals, or by stratum a=40,b=64; for batch marks, their column."),
        "telemetry": (str, "File or sheet of fixes: animal, x and y."),
        "marking": (str, "File or sheet of the captures at which animals were marked."),
        "marking_detectors": (list[str], "Its traps, given as --detectors are."),
        "marking_detector_type": (str, "Their type: multi, single, proximity or count."),
        "marking_occasions": (str, "Its number of occasions."),
    },
    "Lists, removals and batch marks": {
        "lists": (str, "Columns that are lists of people, as A,B,C or FIRST:LAST."),
        "effort": (str, "Column of the passes' effort, or one a pass; '' for none."),
        "recaptured": (str, "Column of the marked animals in each sample."),
        "released": (str, "Column of all those that went back with a mark."),
    },
    "A part of the file": {
        "species": (str, "The species to keep."),
        "where": (list[str], "What to keep, as site=north or year=2021,2022. May be repeated."),
        "keep_occasions": (str, "Occasions to keep, as 3:7."),
        "pool_occasions": (str, "Occasions to join: so many at a time, or as 1,1,2,2,2."),
        "missing_ids": (str, "Ids whose rows are left out, as NA,unknown; '' for none."),
        "drop_empty": (bool, "Leave out animals with no capture."),
    },
    "Columns, where their names do not say": {
        "individual": (str, "Animal ids."),
        "occasion": (str, "Occasion numbers."),
        "date": (str, "Dates of capture; or YEAR,MONTH,DAY."),
        "detector": (str, "Detector ids."),
        "xy": (str, "Coordinates of capture, as X,Y."),
        "stratum": (str, "Strata or sessions; or several, as SITE,YEAR."),
        "history": (str, "Histories such as 0110."),
        "frequency": (str, "Animals that share a history."),
        "count": (str, "Detections in a row; or its people, or its catch."),
        "lost": (str, "Losses on capture; or those of a sample not returned."),
        "occasion_columns": (str, "Occasions of a wide table, as A,B,C or FIRST:LAST."),
        "usage_columns": (str, "Usage in the detectors' table, as FIRST:LAST; '' for none."),
        "species_column": (str, "Species."),
        "covariates": (str, "Covariates to keep, as A,B; '' for none."),
        "groups": (str, "Number of groups in an .inp, or their labels as A,B."),
    },
    "The file": {
        "format": (
            str,
            "wide, histories, counts, long, secr, oscr, spacecap, camera, mark, capthist, array, "
            "netcdf, unmarked (counts alone), lists, removals or batches.",
        ),
        "sheet": (str, "Sheet of a workbook."),
        "name": (str, "Object in an R file."),
        "axes": (str, "Axes of an R array, such as animal,detector,occasion."),
        "timezone": (str, "Zone of R times that state none, such as Europe/Paris."),
        "header": (bool, "Whether the first row is a header."),
        "usage_as": (str, "numbers (each an effort), flags (a digit an occasion) or digits."),
        "comment_ids": (bool, "Whether the comments in an .inp are ids."),
        "encoding": (str, "Text encoding, such as cp1250."),
        "separator": (str, "Character between cells."),
        "decimal": (str, "Decimal mark: . or ,"),
        "dayfirst": (bool, "Whether 01/02/2024 is in February."),
        "blank": (str, "What a blank occasion cell means: zero or unsampled."),
        "totals_row": (bool, "Whether the last row holds totals."),
    },
}
_NAMES = [name for panel in _PANELS.values() for name in panel]
_LISTS = (
    *("occasions", "groups", "xy", "occasion_columns", "covariates", "name", "axes"),
    *("occasion_labels", "usage_columns", "missing_ids", "keep_occasions", "pool_occasions"),
    *("states", "unmarked", "unidentified", "lists", "effort"),
)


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
        if value[0] == "{" and flag == "times":
            value = shlex.quote(
                re.sub(r"'([^']*)': '?([^,']*)'?(?:(,) )?", r"\1=\2\3", value[1:-1])
            )
        elif value[0] in "[{":
            words = [a or b for a, b in re.findall(r"'([^']*)'|\"([^\"]*)\"", value)]
            value = shlex.quote(("," if value[0] == "[" else "=").join(words))
        return f"--{flag} {value}"

    # "M=500" reads well as it is, and in a prior "sigma=2" is no flag.
    others = [name for name in options.NAMES if name not in ("M", "sigma", "psi", "p")]
    names = "|".join([*_NAMES, *others, "overwrite", "var_names"])
    message = re.sub(r"covariates=\{'([^']*)': '(\w+)'\}", r"--covariate-model \1=\2", message)
    message = re.sub(r"\bcrmodels\.(cjs|jolly_seber)\b", r"--model \1", message)
    values = r"True|False|'[^']*'|\d+|\[[^\]]*\]|\{[^}]*\}"
    return re.sub(rf"`({names})`|\b({names})=({values})", spelled, message)


def _value(name: str, given: Any) -> Any:
    """A flag's text as the value that `read_captures` takes."""
    if name in ("unmarked", "unidentified") and not given.strip():
        return [""]
    if name in ("marked", "marking_occasions", "unmarked_counts", "unidentified_counts"):
        return _amounts(name, given)
    if name in ("detectors", "marking_detectors"):
        if all("=" in entry and not os.path.exists(entry) for entry in given):
            return dict(entry.split("=", 1) for entry in given)
        return given
    if name == "occasion_length" and re.fullmatch(r"\d*\.?\d+", given):
        return float(given)
    if name in ("occasions", "groups", "pool_occasions", "periods") and given.strip().isdecimal():
        return int(given)
    if name in ("states", "times") and "=" in given:
        return assignments(name, _split(given), "A=north" if name == "states" else "spring=0")
    if name in ("periods", "times") and "," in given:
        return _split(given)
    if name == "where":
        return {k: _split(x) for k, x in assignments(name, given, "site=north").items()}
    if name == "per_animal":
        return assignments(name, given, "weight=mean")
    return _split(given) if name in _LISTS else given


def _amounts(name: str, given: str) -> Any:
    """A whole number; one a stratum, in order or by label; or a file, or names of columns."""
    if given.strip().isdecimal():
        return int(given)
    if name.endswith("counts") and (os.path.exists(given) or not set(",=") & set(given)):
        return given
    if "=" in given:
        pairs = assignments(name, _split(given), "north=40").items()
        return {label: int(x) if x.strip().isdecimal() else x for label, x in pairs}
    return _split(given)


def _split(text: str) -> list[str]:
    return [part.strip() for part in text.split(",") if part.strip()]


def with_repeated_flags(arguments: Sequence[str]) -> list[str]:
    """The arguments with --detectors before each file that a shell made of its pattern."""
    spread, has_study = list(arguments[:2]), len(arguments) > 1 and arguments[1][:1] != "-"
    for word in arguments[2:]:
        is_further = spread[-2] == "--detectors" and word[:1] != "-" and os.path.isfile(word)
        spread += ["--detectors", word] if has_study and is_further else [word]
    return spread
