"""A grid with its header found: named columns, and the roles that they play."""

import re
from collections.abc import Sequence
from copy import copy

import numpy as np
import pandas as pd

from crmodels.captures.values import Bools, Ints, Texts, listed
from crmodels.errors import DataError
from crmodels.io.containers.grid import Grid
from crmodels.io.containers.text import BLANKS, SEPARATOR_NAMES
from crmodels.io.options import COLUMN_OPTIONS, Reading
from crmodels.io.parsing import vocabulary
from crmodels.io.parsing.header import row_above, split_header

_TOTAL = re.compile(r"(?i)(grand |column |sub)?(totals?|sums?|summe|totaal|totale|gesamt)\b.{0,25}")


class Table:
    """The body of a grid under its column names.

    Columns without a name are called V1, V2, ... by position and listed in `unnamed`. Readers
    `claim` the columns that they use; what is left describes the animals or detectors. `aside`
    holds rows that were left out but still show when and where the study was sampled.
    """

    def __init__(
        self, grid: Grid, reading: Reading, named: Sequence[str] = (), header: bool | None = None
    ) -> None:
        self.reading, self.name = reading, grid.name
        titles, self.body, self.skipped = split_header(grid, named, header)
        self.heading = row_above(grid, self.body)
        self.has_header = titles is not None
        titles = titles or []
        filled = np.atleast_1d(self.body.codes.any(axis=0))
        titles += [""] * (len(filled) - len(titles))
        self.position: dict[str, int] = {}
        self.unnamed: list[str] = []
        self.repeated: list[str] = []
        for i, title in enumerate(titles):
            if not title or re.fullmatch(r"Unnamed: \d+", title):
                if i >= len(filled) or not filled[i]:
                    continue
                title = f"V{i + 1}" + ("_" if f"V{i + 1}" in titles else "")
                self.unnamed.append(title)
            if title in self.position:
                self.repeated.append(title)
            self.position.setdefault(title, i)
        self.claimed: dict[str, str] = {}
        self.derived: dict[str, Texts] = {}
        self.aside: Table | None = None
        self.may_end_in_totals = reading.options.totals_row is not False and not grid.stamp
        self.reserved = {*grid.stamp.get("numbers", ()), *grid.stamp.get("text", ())}

    def __len__(self) -> int:
        return len(self.body)

    def open(self, ids: str) -> None:
        """Commit to this table: check it, and drop its comments and totals.

        `ids` is the role of the column that labels its rows.
        """
        if self.repeated:
            raise DataError(
                f"{self.name} has two columns named {listed(self.repeated)}; rename one."
            )
        facts = [
            f"separated by {SEPARATOR_NAMES.get(s, repr(s))}" for s in self.body.separator or ""
        ]
        facts += [] if self.has_header else ["no header"]
        facts += [f"{len(self.skipped)} title rows skipped"] if self.skipped else []
        if self.skipped and not self.has_header:
            self.reading.doubt(f"{self.skipped[0]} was taken for a title. If it is data, mend it.")
        self._drop_comments(ids)
        self._drop_totals()
        if not len(self):
            raise DataError(f"{self.name} has no rows of data.")
        self.reading.note(f"{self.name}: {', '.join([f'{len(self):,} rows', *facts])}")

    def where(self, row: int) -> str:
        """The file and line of a row."""
        return self.body.where(row)

    def keep(self, rows: Bools | Ints) -> None:
        """Keep only these rows."""
        self.body = self.body.take(rows)
        self.derived = {column: cells[rows] for column, cells in self.derived.items()}

    def set_aside(self, rows: Bools) -> None:
        """Move these rows to `aside`."""
        other, earlier = copy(self), self.aside
        other.keep(rows)
        other.reading, other.aside = Reading(self.reading.options), None
        if earlier is not None:
            other.body = earlier.body.joined(other.body)
            other.derived = {
                column: np.concatenate([earlier.derived[column], cells])
                for column, cells in other.derived.items()
                if column in earlier.derived
            }
        self.aside = other
        self.keep(~rows)

    def derive(self, column: str, cells: Texts) -> str:
        """Add a column that follows from the others, and give its name."""
        while column in self.position:
            column += "_"
        self.position[column], self.derived[column] = len(self.position) + 10**6, cells
        return column

    def distinct(self, column: str) -> tuple[Ints, Texts]:
        """A column as indices into its distinct texts."""
        if column in self.derived:
            return pd.factorize(self.derived[column])
        codes, used = pd.factorize(self.body.codes[:, self.position[column]])
        return codes, self.body.words[used]

    def text(self, column: str) -> Texts:
        """A column's cells."""
        if column in self.derived:
            return self.derived[column]
        return self.body.words[self.body.codes[:, self.position[column]]]

    def labels(self, column: str) -> Texts:
        """A column of ids, none of which may be blank."""
        cells = self.text(column)
        self.reading.problems.add_each(
            cells == "",
            lambda i: f"{self.where(i)}: {column!r} is blank. Fill it in or delete the row.",
        )
        return cells

    def free(self) -> list[str]:
        """The columns that no role has claimed."""
        return [column for column in self.position if column not in self.claimed]

    def find(self, title: str) -> str | None:
        """The column that the caller means by `title`, if there is one."""
        if title in self.position:
            return title
        alike = [c for c in self.position if vocabulary.key(c) == vocabulary.key(title)]
        return alike[0] if len(alike) == 1 else None

    def lookup(self, title: str, option: str) -> str:
        """The same, where there must be one."""
        if (column := self.find(title)) is None:
            headless = "" if self.has_header else " If its first row names them, pass header=True."
            raise DataError(
                f"{self.name} has no column {title!r} for `{option}`; "
                f"it has {listed(self.position, 30)}.{headless}"
            )
        return column

    def lookup_all(self, titles: list[str], option: str) -> list[str]:
        """The columns that the caller listed, where 'a:b' is a range."""
        order, columns = list(self.position), []
        for title in titles:
            ends = title.split(":") if title not in order and title.count(":") == 1 else [title]
            first, last = (order.index(self.lookup(end, option)) for end in (ends[0], ends[-1]))
            columns += order[first : last + 1] if first <= last else order[last : first + 1][::-1]
        if len(set(columns)) < len(columns):
            raise DataError(f"`{option}` must name each column once.")
        return columns

    def candidates(self, role: str) -> list[str]:
        """The free columns whose names fit a role best."""
        tiers = {
            column: sense[1]
            for column in self.free()
            if column not in self.reserved
            and (sense := vocabulary.meaning(column))
            and sense[0] == role
        }
        return [column for column, tier in tiers.items() if tier == min(tiers.values())]

    def named_like(self, pattern: re.Pattern[str]) -> list[str]:
        """The free columns whose names, as `vocabulary.key` gives them, fit a pattern."""
        free = (column for column in self.free() if column not in self.reserved)
        return [column for column in free if pattern.fullmatch(vocabulary.key(column))]

    def column(self, role: str) -> str | None:
        """The column that has a role, or that its name alone would give it."""
        held = [column for column, its in self.claimed.items() if its == role]
        return next(iter(held or self.candidates(role)), None)

    def claim(self, role: str, column: str | None = None) -> str | None:
        """Give a role to `column`, or to the column whose name fits it; None if there is none."""
        if column is None and role not in self.claimed.values():
            found = self.candidates(role)
            if len({self.distinct(other)[0].tobytes() for other in found}) > 1:
                raise DataError(
                    f"{self.name}: each of {listed(found)} could be the {role}, and they disagree. "
                    + (
                        f"Say which with `{role}`, or rename"
                        if role in COLUMN_OPTIONS
                        else "Rename"
                    )
                    + f" the right one {role!r}."
                )
        if column := column or self.column(role):
            self.claimed[column] = role
        return column

    def report_roles(self) -> None:
        """Note which column was taken for what."""
        roles: dict[str, list[str]] = {}
        for column, role in self.claimed.items():
            roles.setdefault(role, []).append(column)
        parts = (f"{role} = {listed(columns, 6)}" for role, columns in roles.items())
        self.reading.note(f"{self.name}: {'; '.join(parts)}")

    def check_alignment(self, exempt: Bools | None = None) -> None:
        """Refuse rows whose cells have slipped sideways."""
        if self.body.separator == BLANKS:
            widths = np.count_nonzero(self.body.codes, axis=1)
            usual = np.bincount(widths).argmax()
            odd = (widths != usual) & (True if exempt is None else ~exempt)
            fault = f"does not have the {usual} fields of the other rows"
        elif self.body.separator and self.has_header:
            own = [c for c in self.position if c not in self.unnamed and c not in self.derived]
            last = max(self.position[column] for column in own)
            odd = self.body.codes[:, last + 1 :].any(axis=1)
            fault = "has more fields than the header"
        else:
            return
        self.reading.problems.add_each(
            odd,
            lambda i: (
                f"{self.where(i)} {fault}. Quote text and numbers that hold the separator, "
                "name every column, and write NA for a missing value."
            ),
        )
        if odd.any():
            self.reading.problems.raise_any()

    def drop_last_as_totals(self) -> None:
        """Leave out a last row that looks like totals, once the caller has agreed."""
        if self.reading.options.totals_row is None:
            raise DataError(
                f"{self.where(-1)} looks like a row of totals. Pass totals_row=True to leave "
                "it out, or totals_row=False if it is data."
            )
        self.reading.note(f"{self.where(-1)}: row of totals left out")
        self.keep(np.arange(len(self) - 1))
        self.may_end_in_totals = False

    def _drop_comments(self, ids: str) -> None:
        if self.body.stamp or self.body.header is not None or not len(self):
            return
        first = next(iter(self.position))
        codes, words = self.distinct(first)
        marked = np.array([word.startswith("#") for word in words])[codes]
        rowlike = marked & (np.count_nonzero(self.body.codes, axis=1) > 1)
        layout = self.reading.options.format
        if (
            self.has_header
            and rowlike.any()
            and layout != "secr"
            and self.column("stratum") != first
        ):
            if layout is None and not marked.all():
                raise DataError(
                    f"{self.where(rowlike.argmax())} starts with '#', which may mark a comment or "
                    f"belong to the {ids}'s id. Delete the row, or set `format` to keep it."
                )
            marked &= ~rowlike
        if marked.any():
            self.reading.note(f"{self.name}: {marked.sum()} comment rows skipped")
            self.keep(~marked)

    def _drop_totals(self) -> None:
        if not self.may_end_in_totals or len(self) < 2:
            return
        cells = [cell for cell in self.body.row(-1) if cell]
        if _TOTAL.fullmatch(cells[0]) or _TOTAL.fullmatch(cells[-1]) or self._last_row_sums():
            self.drop_last_as_totals()

    def _last_row_sums(self) -> bool:
        """Whether the last row adds up two or more columns of 0 and 1."""
        sums = []
        for column in self.position:
            cells = self.text(column)
            if set(cells[:-1]) <= {"0", "1", ""} and cells[-1].isdecimal():
                sums.append(int(cells[-1][:18]))
                if sums[-1] != (cells[:-1] == "1").sum():
                    return False
        return len(sums) > 1 and max(sums) > 1
