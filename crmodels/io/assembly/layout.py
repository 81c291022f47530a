"""One session's detectors as they were read."""

from dataclasses import dataclass, field
from typing import Any

from crmodels.captures import Detectors
from crmodels.io.parsing.table import Table


@dataclass(eq=False)
class Layout:
    """Detectors, and the table that they came from, if any.

    Attributes
    ----------
    rows : index
        This session's rows of `table`.
    station : ndarray of int
        The detector of each of `rows`. A station has a row for each camera or deployment.
    usage_columns : list of str
        Columns that hold usage. What they mean is settled beside the captures.
    """

    array: Detectors
    label: str = ""
    table: Table | None = None
    rows: Any = None
    station: Any = None
    usage_columns: list[str] = field(default_factory=list)

    @property
    def has_usage(self) -> bool:
        return bool(self.usage_columns or self.array.usage.size)

    @property
    def has_periods(self) -> bool:
        """Whether the detectors come with the dates on which they ran."""
        return self.table is not None and has_periods(self.table)


def has_periods(table: Table) -> bool:
    return any(map(table.column, ("setup", "retrieval")))
