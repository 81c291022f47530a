"""`read_captures`: recognise a study's format and hand it to its reader."""

import re
from dataclasses import fields
from typing import Any, Literal

from crmodels.captures import Captures
from crmodels.choices import DetectorType, Format, Units
from crmodels.errors import DataError
from crmodels.io.containers import stamp
from crmodels.io.containers.sources import Source, open_source
from crmodels.io.formats import capthist, histories, long, mark, netcdf, wide
from crmodels.io.formats.recognition import capture_table, format_of, refuse_unrecognised
from crmodels.io.options import TABLE_FORMATS, Options, Reading, checking_names
from crmodels.io.parsing import roles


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
    date: str | None = None,
    detector: str | None = None,
    stratum: str | None = None,
    history: str | None = None,
    frequency: str | None = None,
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
) -> Captures:
    """Read a study from the file in which it was saved, or from a DataFrame.

    The format is recognised from the content. Where a file is ambiguous the error names the
    option that settles it; faults in the data are reported together, with their lines.

    Parameters
    ----------
    source : path, open file or DataFrame
        Delimited text, an Excel workbook, MARK .inp, .RData or .rds, or netCDF.
    format : str, optional
        "wide", "histories", "long", "secr", "oscr", "spacecap", "camera", "mark", "capthist" or
        "netcdf".
    detectors : path, DataFrame, Detectors, or name of a sheet or R object
        Or one a session, as a dict or as a list (matched by name where the names allow).
    detector_type : {"proximity", "count", "multi", "single"}
        Needed with `detectors`, unless the format implies it.
    occasions : int, or one a stratum
        Give it if the last occasions may have no captures.
    individuals, strata, occasion_table : path, DataFrame, or name of a sheet or R object
        Covariates, keyed by id, stratum and occasion. `strata` may have a column `occasions`.
    sampled, units, crs
        As for `Captures`.

    Other Parameters
    ----------------
    individual, occasion, date, detector, stratum, history, frequency, count, lost : str
        The column that holds each, where its name does not say. Unnamed columns are V1, V2, ...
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
    species : str
        The species to keep, in a table of several.
    occasion_length : float or "date"
        Days in an occasion, for dated captures; "date" makes each date in the file an occasion.
    start : date, or one a stratum
        When the first occasion begins. The default is midnight before the first set-up or capture.
    merge_repeats : bool
        Count repeats within an occasion once. The default when `occasion_length` is in days.
    assume_working : bool
        Take a capture at a detector recorded as off as proof that it worked.
    sheet, name : str
        The sheet of a workbook, or the object (or list of oSCR frames) in an R file.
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
    source, options = open_source(given, reading), reading.options
    if not source.objects:
        reading.refuse("anything but an R file", "name")
    if source.objects or source.text is not None:
        reading.refuse("anything but a workbook", "sheet")
    if source.netcdf is not None:
        _expect(source, options, "netcdf")
        reading.refuse("netCDF", *(f.name for f in fields(options) if f.name != "format"))
        reading.note("format: netcdf")
        return netcdf.read_netcdf(source.netcdf, source.name)
    if (
        source.text is not None
        and options.format in (None, "mark")
        and (options.format or mark.is_inp(source))
    ):
        reading.note("format: mark")
        return mark.read_inp(source, reading)
    if title := capthist.capthist_title(source, options):
        return capthist.read_capthist(title, source, reading)
    _expect(source, options, *TABLE_FORMATS)
    table = capture_table(source, reading)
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
    roles.keep_one_species(table)
    layout = options.format or format_of(table) or refuse_unrecognised(table)
    if layout in ("wide", "histories"):
        table.check_alignment()
        reading.note(f"format: {layout}")
        return (wide.read_wide if layout == "wide" else histories.read_histories)(table, source)
    if source.objects and options.format is None and options.detectors is not None:
        layout = "oscr"
    return long.read_long(table, source, layout)


def _expect(source: Source, options: Options, *formats: str) -> None:
    if options.format not in (None, *formats):
        raise DataError(
            f"{source.name} is not in the format {options.format!r}. Leave `format` out."
        )
