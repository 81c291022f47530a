"""The options of one reading, and the account of what it did."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, fields
from functools import wraps
from numbers import Integral
from typing import Any, ParamSpec, TypeVar

from crmodels.captures.values import Problems, listed
from crmodels.errors import DataError, warn

P = ParamSpec("P")
R = TypeVar("R")

TABLE_FORMATS = ("wide", "histories", "long", "secr", "oscr", "spacecap", "camera")
FORMATS = (*TABLE_FORMATS, "mark", "capthist", "netcdf")
COLUMN_OPTIONS = (
    *("individual", "occasion", "date", "detector", "stratum"),
    *("history", "frequency", "count", "lost"),
)
_CHOICES: dict[str, tuple[Any, ...]] = {
    "format": FORMATS,
    "decimal": (".", ","),
    "blank": ("zero", "unsampled"),
    **dict.fromkeys(("dayfirst", "totals_row", "merge_repeats", "assume_working"), (True, False)),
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
    date: str | None = None
    detector: str | None = None
    stratum: str | None = None
    history: str | None = None
    frequency: str | None = None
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

    @classmethod
    def of(cls, given: dict[str, Any]) -> "Options":
        """Options from a caller's keywords, checked."""
        _check_names(given)
        for name, choices in _CHOICES.items():
            if given.get(name) not in (None, *choices):
                raise DataError(f"`{name}` must be one of {choices}, not {given[name]!r}.")
        for name in COLUMN_OPTIONS:
            if not isinstance(given.get(name), str | None):
                raise DataError(f"`{name}` must be the name of a column, as text.")
        options = cls(**given)
        for name in ("covariates", "occasion_columns", "name", "xy"):
            if (value := given.get(name)) is not None:
                setattr(options, name, [value] if isinstance(value, str) else list(map(str, value)))
        if isinstance(options.occasions, Integral):
            options.occasions = int(options.occasions)
        if options.xy is not None and len(options.xy) != 2:
            raise DataError("`xy` must name two columns: x, then y.")
        return options

    def column_names(self) -> list[str]:
        """Every column that the caller named."""
        single = [getattr(self, name) for name in COLUMN_OPTIONS]
        several = [*(self.xy or ()), *(self.occasion_columns or ()), *(self.covariates or ())]
        return [name for name in (*single, *several) if name is not None]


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
class Reading:
    """One call of a reader. `notes` say how the files were understood."""

    options: Options = field(default_factory=Options)
    notes: list[str] = field(default_factory=list)
    problems: Problems = field(default_factory=Problems)

    def note(self, text: str) -> None:
        """Record a decision that needs no action."""
        if text not in self.notes:
            self.notes.append(text)

    def doubt(self, text: str) -> None:
        """Warn of a decision that the user should check."""
        warn(text)

    def refuse(self, layout: str, *names: str) -> None:
        """Refuse options that this layout would otherwise ignore."""
        if given := [name for name in names if getattr(self.options, name) is not None]:
            raise DataError(
                f"The option {listed(given)} does not apply to {layout}. "
                "Leave it out, or set `format` if the layout was mistaken."
            )
