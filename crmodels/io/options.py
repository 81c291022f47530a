"""The options of one reading, and the account of what it did."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields
from functools import wraps
from numbers import Integral
from typing import Any, ParamSpec, TypeVar

from crmodels.captures.values import Problems, listed, text_of
from crmodels.errors import DataError, warn

P = ParamSpec("P")
R = TypeVar("R")

TABLE_FORMATS = (
    "wide",
    "histories",
    "counts",
    "long",
    "secr",
    "oscr",
    "spacecap",
    "camera",
    "unmarked",
    "lists",
    "removals",
    "batches",
)
FORMATS = (*TABLE_FORMATS, "mark", "capthist", "array", "netcdf")
COLUMN_OPTIONS = (
    *("individual", "occasion", "date", "detector", "stratum"),
    *("history", "frequency", "count", "lost", "state", "recaptured", "released"),
)
# The kinds of record that have no identity.
KINDS = ("unmarked", "unidentified")
DAYS_IN = {"day": 1.0, "week": 7.0, "month": 365.25 / 12, "year": 365.25}
TIMING_OPTIONS = ("period", "periods", "times", "period_table", "interval_table")
# What is done to a study once it has been read, whatever its format.
FINAL_OPTIONS = ("where", "keep_occasions", "pool_occasions", "per_animal")
_SWITCHES = (
    *("dayfirst", "header", "totals_row", "merge_repeats", "keep_first", "assume_working"),
    *("drop_empty", "comment_ids"),
)
_LISTS = (
    *("covariates", "occasion_columns", "usage_columns", "name", "xy", "axes"),
    *("occasion_labels", "missing_ids", "lists", "effort", *KINDS),
)
_OF_SEVERAL_COLUMNS = ("date", "stratum", "frequency")
_CHOICES: dict[str, tuple[Any, ...]] = {
    "format": FORMATS,
    "decimal": (".", ","),
    "blank": ("zero", "unsampled"),
    "time_unit": tuple(DAYS_IN),
    "usage_as": ("numbers", "flags", "digits"),
    **dict.fromkeys(_SWITCHES, (True, False)),
}


@dataclass
class Options:
    """The keywords of `read_captures`, which documents them. None means not given."""

    format: str | None = None
    sheet: Any = None
    name: Any = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    dayfirst: bool | None = None
    individual: str | None = None
    occasion: str | None = None
    date: Any = None
    detector: str | None = None
    stratum: Any = None
    history: str | None = None
    frequency: Any = None
    count: str | None = None
    lost: str | None = None
    xy: Any = None
    occasion_columns: Any = None
    covariates: Any = None
    blank: str | None = None
    totals_row: bool | None = None
    groups: Any = None
    species: str | None = None
    merge_repeats: bool | None = None
    assume_working: bool | None = None
    occasion_length: Any = None
    start: Any = None
    occasions: Any = None
    sampled: Any = None
    detectors: Any = None
    detector_type: str | None = None
    units: str | None = None
    crs: Any = None
    individuals: Any = None
    strata: Any = None
    occasion_table: Any = None
    header: bool | None = None
    timezone: str | None = None
    species_column: str | None = None
    occasion_labels: Any = None
    usage_columns: Any = None
    usage_as: str | None = None
    axes: Any = None
    comment_ids: bool | None = None
    keep_first: bool | None = None
    missing_ids: Any = None
    drop_empty: bool | None = None
    where: Any = None
    keep_occasions: Any = None
    pool_occasions: Any = None
    per_animal: Any = None
    states: Any = None
    state: str | None = None
    period: str | None = None
    period_gap: Any = None
    periods: Any = None
    times: Any = None
    time_unit: str | None = None
    period_table: Any = None
    interval_table: Any = None
    unmarked: Any = None
    unidentified: Any = None
    unmarked_counts: Any = None
    unidentified_counts: Any = None
    marked: Any = None
    telemetry: Any = None
    marking: Any = None
    marking_detectors: Any = None
    marking_detector_type: Any = None
    marking_occasions: Any = None
    lists: Any = None
    effort: Any = None
    recaptured: str | None = None
    released: str | None = None

    @classmethod
    def of(cls, given: dict[str, Any]) -> "Options":
        """Options from a caller's keywords, checked."""
        _check_names(given)
        for name, choices in _CHOICES.items():
            if given.get(name) not in (None, *choices):
                raise DataError(f"`{name}` must be one of {choices}, not {given[name]!r}.")
        for name in (*COLUMN_OPTIONS, "species_column", "period"):
            value = given.get(name)
            is_several = name in _OF_SEVERAL_COLUMNS and isinstance(value, list | tuple) and value
            if not all(
                isinstance(x, str | None) for x in (as_list(value) if is_several else [value])
            ):
                raise DataError(f"`{name}` must be the name of a column, as text.")
        for name, example in (("where", {"site": "north"}), ("per_animal", {"weight": "mean"})):
            if not isinstance(given.get(name), Mapping | None):
                raise DataError(f"`{name}` must be a dict, such as {example}.")
        for kind in KINDS:
            words = given.get(kind)
            words = words if isinstance(words, list | tuple | set) else [words]
            if not all(isinstance(x, str | None) for x in words):
                raise DataError(
                    f"`{kind}` names the ids that stand for such records, as in {kind}=[{kind!r}]."
                    f" Give counts as `{kind}_counts`."
                )
        options = cls(**given)
        for name in _LISTS:
            if (value := given.get(name)) is not None:
                setattr(options, name, list(map(text_of, as_list(value))))
        for name in ("occasions", "periods"):
            if isinstance(value := getattr(options, name), Integral):
                setattr(options, name, int(value))
        if isinstance(options.times, Integral | float):
            options.times = [options.times]
        if options.xy is not None and len(options.xy) != 2:
            raise DataError("`xy` must name two columns: x, then y.")
        return options

    def column_names(self) -> list[str]:
        """Every column that the caller named."""
        names = (*COLUMN_OPTIONS, "species_column", "xy", "occasion_columns", "covariates")
        given = (getattr(self, name) for name in (*names, "lists", "effort"))
        return [column for own in given if own is not None for column in as_list(own)]

    @property
    def has_counts(self) -> bool:
        """Whether the caller has said that some records have no identity."""
        return any(getattr(self, x) is not None for k in KINDS for x in (k, f"{k}_counts"))

    @property
    def is_timed(self) -> bool:
        """Whether the caller has said that the study spans several periods."""
        names = ("period", "period_gap", "periods", "times", "time_unit")
        return any(getattr(self, name) is not None for name in names)


def as_list(given: Any) -> list[Any]:
    """One value or several, as a list."""
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def _check_names(given: Iterable[str]) -> None:
    valid = [option.name for option in fields(Options)]
    if unknown := [name for name in given if name not in valid]:
        raise DataError(f"There is no option {listed(unknown)}; choose from {', '.join(valid)}.")


def checking_names(reader: Callable[P, R]) -> Callable[P, R]:
    """Have a reader answer a misspelt option with the right ones, as it does a wrong value."""

    @wraps(reader)
    def read(*args: P.args, **options: P.kwargs) -> R:
        _check_names(name for name in options if name != "source")
        return reader(*args, **options)

    return read


@dataclass
class Timing:
    """What a reader has learnt about the periods.

    Attributes
    ----------
    is_by_session : bool
        Whether the strata that are read are to be joined into periods.
    is_in_order : bool
        Whether the file keeps its sessions in the order of time.
    is_confirmed : bool
        Whether the caller vouches for the periods, whatever the pauses in their dates.
    name : str
        What the file calls its periods.
    group, occasion_table
        The options `stratum` and `occasion_table`, which wait for the joined study.
    spans : dict
        By session, its first day and the day after its last.
    times : dict, optional
        By session, the time that the file states.
    labels : dict
        By occasion, its period, where occasions are numbered through the whole study.
    """

    is_by_session: bool = False
    is_in_order: bool = False
    is_confirmed: bool = False
    name: str = "session"
    group: Any = None
    occasion_table: Any = None
    spans: dict[str, tuple[float, float]] = field(default_factory=dict)
    times: dict[str, float] | None = None
    labels: dict[int, str] = field(default_factory=dict)


@dataclass
class Reading:
    """One call of a reader. `notes` say how the files were understood.

    Attributes
    ----------
    caveats : list of str
        What the study carries to the summary of any fit, as `Captures.notes`.
    is_partial : bool
        Whether rows were left out, as the caller asked.
    filtered : set of str
        The columns of `where` that have chosen rows already.
    unwanted_strata : set of str
        Strata that only the rows which `where` left out were in.
    stratum_columns : set of str
        The names under which the files hold the strata.
    strata_as_met : list of str
        The strata in the order of the file's rows.
    session_parts : list of str
        Those of several columns in `stratum` that the detectors' table has.
    occasion_names : list of list of str
        The ways in which the file names its occasions, for `keep_occasions`.
    counts : dict
        By kind, the records without identity, which wait for the study's design.
    efforts : dict
        Columns of effort among the records or counts, and whether they say more than on or off.
    """

    options: Options = field(default_factory=Options)
    notes: list[str] = field(default_factory=list)
    problems: Problems = field(default_factory=Problems)
    caveats: list[str] = field(default_factory=list)
    is_partial: bool = False
    filtered: set[str] = field(default_factory=set)
    unwanted_strata: set[str] = field(default_factory=set)
    stratum_columns: set[str] = field(default_factory=set)
    strata_as_met: list[str] = field(default_factory=list)
    session_parts: list[str] = field(default_factory=list)
    occasion_names: list[list[str]] = field(default_factory=list)
    counts: dict[str, Any] = field(default_factory=dict)
    efforts: dict[str, bool] = field(default_factory=dict)
    timing: Timing = field(default_factory=Timing)

    def note(self, text: str) -> None:
        """Record a decision that needs no action."""
        if text not in self.notes:
            self.notes.append(text)

    def doubt(self, text: str) -> None:
        """Warn of a decision that the user should check."""
        warn(text)

    def leave_out(self, count: int, what: str) -> None:
        """Count what the caller asked to have left out."""
        self.is_partial = True
        if count:
            self.caveats.append(f"{count:,} {what}")

    def refuse(self, layout: str, *names: str) -> None:
        """Refuse options that this layout would otherwise ignore."""
        if given := [name for name in names if getattr(self.options, name) is not None]:
            raise DataError(
                f"The option {listed(given)} does not apply to {layout}. "
                "Leave it out, or set `format` if the layout was mistaken."
            )
