"""`read_captures`: recognise a study's format and hand it to its reader."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any, Literal

from crmodels.captures import Captures
from crmodels.choices import DetectorType, Format, Units
from crmodels.errors import DataError
from crmodels.io.assembly import pauses, period_columns
from crmodels.io.assembly.marks import MARK_OPTIONS, with_marks
from crmodels.io.assembly.row_choice import choose_rows
from crmodels.io.assembly.sessions import doubt_order
from crmodels.io.assembly.study_choice import apply_choices
from crmodels.io.assembly.timing import with_periods
from crmodels.io.assembly.usage import check_misplaced
from crmodels.io.containers import stamp
from crmodels.io.containers.rframes import is_zone
from crmodels.io.containers.sources import Source, open_source
from crmodels.io.formats import (
    capthist,
    counted,
    counts,
    histories,
    long,
    mark,
    netcdf,
    r_arrays,
    unmarked,
    wide,
)
from crmodels.io.formats.recognition import capture_table, format_of, refuse_unrecognised
from crmodels.io.options import (
    FINAL_OPTIONS,
    TABLE_FORMATS,
    TIMING_OPTIONS,
    Options,
    Reading,
    checking_names,
)
from crmodels.io.parsing import composed, roles

_BY_ANIMAL = {
    "wide": wide.read_wide,
    "histories": histories.read_histories,
    "counts": counts.read_counts,
}


@checking_names
def read_captures(
    source: Any,
    *,
    format: Format | None = None,
    sheet: Any = None,
    name: Any = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: Literal[".", ","] | None = None,
    dayfirst: bool | None = None,
    individual: str | None = None,
    occasion: str | None = None,
    date: str | Sequence[str] | None = None,
    detector: str | None = None,
    stratum: str | Sequence[str] | None = None,
    history: str | None = None,
    frequency: str | Sequence[str] | None = None,
    count: str | None = None,
    lost: str | None = None,
    xy: Any = None,
    occasion_columns: Any = None,
    covariates: Any = None,
    blank: Literal["zero", "unsampled"] | None = None,
    totals_row: bool | None = None,
    groups: Any = None,
    species: str | None = None,
    merge_repeats: bool | None = None,
    assume_working: bool | None = None,
    occasion_length: Any = None,
    start: Any = None,
    occasions: Any = None,
    sampled: Any = None,
    detectors: Any = None,
    detector_type: DetectorType | None = None,
    units: Units | None = None,
    crs: Any = None,
    individuals: Any = None,
    strata: Any = None,
    occasion_table: Any = None,
    header: bool | None = None,
    timezone: str | None = None,
    species_column: str | None = None,
    occasion_labels: Any = None,
    usage_columns: Any = None,
    usage_as: Literal["numbers", "flags", "digits"] | None = None,
    axes: Any = None,
    comment_ids: bool | None = None,
    keep_first: bool | None = None,
    missing_ids: Any = None,
    drop_empty: bool | None = None,
    where: Mapping[str, Any] | None = None,
    keep_occasions: Any = None,
    pool_occasions: Any = None,
    per_animal: Mapping[str, Literal["first", "last", "mean"]] | None = None,
    states: Sequence[Any] | Mapping[Any, str] | None = None,
    state: str | None = None,
    period: str | None = None,
    period_gap: float | None = None,
    periods: Any = None,
    times: Any = None,
    time_unit: Literal["day", "week", "month", "year"] | None = None,
    period_table: Any = None,
    interval_table: Any = None,
    unmarked: Any = None,
    unidentified: Any = None,
    unmarked_counts: Any = None,
    unidentified_counts: Any = None,
    marked: Any = None,
    telemetry: Any = None,
    marking: Any = None,
    marking_detectors: Any = None,
    marking_detector_type: DetectorType | None = None,
    marking_occasions: Any = None,
    lists: Sequence[str] | None = None,
    effort: str | Sequence[str] | None = None,
    recaptured: str | None = None,
    released: str | None = None,
) -> Captures:
    """Read a study from the file in which it was saved, or from a DataFrame.

    The format is recognised from the content. Where a file is ambiguous the error names the
    option that settles it; faults in the data are reported together, with their lines.

    Parameters
    ----------
    source : path, open file or DataFrame
        Delimited text, an Excel workbook, MARK .inp, .RData or .rds, or netCDF.
    format : str, optional
        "wide", "histories", "counts", "long", "secr", "oscr", "spacecap", "camera", "mark",
        "capthist", "array" or "netcdf"; "unmarked", for counts with no animal identified; or
        "lists", "removals" or "batches".
    detectors : path, DataFrame, Detectors, or name of a sheet or R object
        Or one a session, as a dict, a list or a pattern (matched by name where the names allow).
    detector_type : {"proximity", "count", "multi", "single"}
        Needed with `detectors`, unless the format implies it.
    occasions : int, or one a stratum
        Give it if the last occasions may have no captures.
    individuals, strata, occasion_table : path, DataFrame, or name of a sheet or R object
        Covariates, keyed by id, stratum and occasion. `strata` may have a column `occasions`.
    sampled, units, crs
        As for `Captures`.
    where : dict
        The value, or values, to keep of a column: one site, season or sex.
    keep_occasions : sequence, or str such as "3:7"
        The occasions to keep, by label or by number from 1. Histories left empty are dropped.
    pool_occasions : int, or a label an occasion
        As for `Captures.pool_occasions`.
    per_animal : dict
        "first", "last" or "mean" for a column that changes between captures, to make it a
        covariate of the animals.
    states : list, or dict from code to name
        The codes of a multistate study's captures. If they are words, a history holds their
        numbers from 1.
    state : str
        The column that holds each capture's state, in a table with a row a capture.
    period : str
        The column that holds each capture's period; "year" for that of its date; or "session" for
        the sessions of a capthist or secr file. An id means the same animal in every period.
    period_gap : float
        Dated captures start a new period after this many days without one. Beside `period` or
        `periods`, 0 confirms periods that the pauses in the dates contradict.
    periods : list, int or str
        Each occasion's period; or the occasions in each; or the column of `occasion_table`.
    times : list, dict by label, or str
        The time of each period, or the column of `occasion_table`. Where periods are given, it
        follows by default from dates or years.
    time_unit : {"day", "week", "month", "year"}
        That of times which follow from dates; years by default. Survival is per unit.
    period_table, interval_table : path, DataFrame, or name of a sheet or R object
        Covariates, a row a period or interval: in order, or keyed by (the starting) period.
    unmarked, unidentified : str or list of str
        The ids that stand for an animal with no mark, and for one that could not be identified.
        Such rows are counted. "NA" or "" covers both of those.
    unmarked_counts, unidentified_counts : str, list of str, path, DataFrame or int
        Those records as counts: columns of `detectors` ("a:b" is a range); a table by detector,
        occasion or both; or a total.
    marked : int, or one a stratum
        The number of marked animals, seen or not. For batch marks, the column of the marks at
        large before each sample.
    telemetry : path, DataFrame, or name of a sheet or R object
        A row a fix, with the animal's id and coordinates.
    marking : path, DataFrame or Captures
        The captures at which animals were marked. `marking_detectors`, `marking_detector_type`
        and `marking_occasions` describe them, if the file does not.
    lists : list of str
        The 0/1 columns of a table of people on lists; "a:b" is a range. `count` names the people
        in each row.
    effort : str or list of str
        The column of effort in a table of removals, or one a pass; [] for none. `count` names the
        catch of a row, or `occasion_columns` that of each pass.
    recaptured, released : str
        In a table of batch marks, the columns of the marked animals among those caught, and of all
        that went back with a mark. `count` names those caught, and `lost` those not returned.

    Other Parameters
    ----------------
    individual, occasion, date, detector, stratum, history, frequency, count, lost : str
        The column that holds each, where its name does not say. Unnamed columns are V1, V2, ...
        `date` may list year, month and day; `stratum`, several; `frequency`, one a group.
    header : bool
        Whether the first row is a header, whatever it looks like.
    occasion_labels : list
        Every occasion in order, where `occasion` holds years or words; "152:160" is a range.
    usage_columns : list of str
        The columns of `detectors` that hold usage; [] for none.
    usage_as : {"numbers", "flags", "digits"}
        Each number is an occasion's effort; each digit says on or off; or each digit is an effort.
    axes : list of str
        Those of an R array, from "animal", "occasion" and "detector".
    xy : (str, str)
        Columns that locate a capture by its detector's coordinates.
    occasion_columns : list of str
        The occasions of a wide table, in order; "a:b" is a range.
    covariates : list of str
        The columns to keep as covariates; for .inp and secr text, names for them.
    groups : int or list of str
        The number or labels of the groups in an .inp. They become strata.
    blank : {"zero", "unsampled"}
        What a blank occasion cell means.
    totals_row : bool
        Whether a last row that looks like totals is one.
    species, species_column : str
        The species to keep, in a table of several; and their column, if its name does not say.
    missing_ids : list of str
        Ids that stand for no identity, whose rows are left out. "NA" covers blanks too.
    drop_empty : bool
        Leave out animals with no capture.
    comment_ids : bool
        Whether the comment before each record of an .inp is the animal's id.
    occasion_length : float, "date" or "period"
        Days in an occasion, for dated captures; or each date in the file, or each period, is one.
    start : date, or one a stratum
        When the first occasion begins. The default is midnight before the first set-up or capture.
    merge_repeats : bool
        Count repeats within an occasion once. The default when `occasion_length` is in days.
    keep_first : bool
        Keep only an animal's first capture of an occasion, at traps that allow one.
    assume_working : bool
        Take a capture at a detector recorded as off as proof that it worked.
    sheet, name : str
        The sheet of a workbook, or the object (or list of oSCR frames) in an R file.
    timezone : str
        That of R times which state none, such as "Asia/Kuala_Lumpur".
    encoding, separator, decimal : str
    dayfirst : bool
        How the text is written, where the file does not show it.

    Examples
    --------
    >>> from io import StringIO
    >>> data = read_captures(StringIO("Tag;Day 1;Day 2;Mass\\n07;1;1;12,5\\n7;0;1;14\\n"))
    >>> data.ids.tolist(), data.individuals["Mass"].tolist()
    (['07', '7'], [12.5, 14.0])
    """
    options = {key: x for key, x in locals().items() if key != "source"}
    return read(source, Reading(Options.of(options)))


def read(given: Any, reading: Reading) -> Captures:
    """`read_captures`, leaving an account of its decisions in `reading`."""
    zone = reading.options.timezone
    if zone is not None and not is_zone(zone):
        raise DataError(f"`timezone` must name a zone, such as 'Europe/Paris', not {zone!r}.")
    period_columns.note_confirmation(reading)
    source = open_source(given, reading)
    data = with_marks(_whole_study(source, reading), source, reading, read)
    check_misplaced(data, reading)
    doubt_order(data, reading)
    return apply_choices(with_periods(data, source, reading), reading)


def _whole_study(source: Source, reading: Reading) -> Captures:
    options = reading.options
    if not source.objects:
        reading.refuse("anything but an R file", "name", "axes")
    if source.objects or source.text is not None:
        reading.refuse("anything but a workbook", "sheet")
    if source.netcdf is not None:
        _expect(source, options, "netcdf")
        usable = ("format", *MARK_OPTIONS, *FINAL_OPTIONS, *TIMING_OPTIONS)
        reading.refuse("netCDF", *(f.name for f in fields(options) if f.name not in usable))
        reading.note("format: netcdf")
        period_columns.own_sessions(reading)
        return netcdf.read_netcdf(source.netcdf, source.name)
    counted.settle_format(reading)
    if (
        source.text is not None
        and options.format in (None, "mark")
        and (options.format or mark.is_inp(source))
    ):
        reading.note("format: mark")
        return mark.read_inp(source, reading)
    reading.refuse("anything but a MARK file", "comment_ids")
    if title := capthist.capthist_title(source, options):
        reading.refuse("a capthist", "states")
        period_columns.own_sessions(reading)
        return capthist.read_capthist(title, source, reading)
    if titles := r_arrays.array_titles(source, reading):
        reading.refuse("an R array", "states")
        period_columns.own_sessions(reading)
        return r_arrays.read_arrays(titles, source, reading)
    _expect(source, options, *TABLE_FORMATS)
    reading.refuse("a table", "axes")
    return _from_table(source, reading)


def _from_table(source: Source, reading: Reading) -> Captures:
    options = reading.options
    table = capture_table(source, reading)
    if unmarked.is_by_detector(table):
        return unmarked.read_by_detector(table, source)
    if "kind" in table.body.stamp:
        counted.take_stamp(table)
    period_columns.name_column(table)
    stamp.fill_options(table.body.stamp, options, source.name)
    if options.detectors is None and source.path and (files := table.body.stamp.get("detectors")):
        # Only ever a file beside this one, whatever the comment says.
        paths = [source.path.with_name(re.split(r"[/\\]", file)[-1] or "_") for file in files]
        options.detectors = (
            paths[0]
            if len(paths) == 1
            else dict(zip(table.body.stamp["strata"], paths, strict=False))
        )
    roles.claim_named(table)
    table.open("individual")
    composed.compose(table)
    if kind := counted.format_of(table):
        return counted.read_counted(table, source, kind)
    period_columns.derive_columns(table)
    choose_rows(table)
    pauses.check_table(table)
    layout = options.format or format_of(table) or refuse_unrecognised(table)
    if layout == "unmarked":
        return unmarked.read_records(table, source)
    if layout in _BY_ANIMAL:
        table.check_alignment()
        reading.note(f"format: {layout}")
        return _BY_ANIMAL[layout](table, source)
    if source.objects and options.format is None and options.detectors is not None:
        layout = "oscr"
    return long.read_long(table, source, layout)


def _expect(source: Source, options: Options, *formats: str) -> None:
    if options.format not in (None, *formats):
        raise DataError(
            f"{source.name} is not in the format {options.format!r}. Leave `format` out."
        )
