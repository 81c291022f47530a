"""Studies of lists, removals and batch marks."""

from collections.abc import Sequence
from typing import Any, Self

import pandas as pd

from crmodels.captures import catches as tallied
from crmodels.captures import lists as on_lists
from crmodels.captures.unmarked import Unmarked


class Counted(Unmarked):
    @classmethod
    def from_lists(
        cls,
        frame: Any,
        *,
        count: str | None = None,
        lists: Sequence[str] | None = None,
        stratum: str | None = None,
        strata: Any = None,
        individual: str | None = None,
    ) -> Self:
        """From people on several lists: a table with a named 0/1 column for each list.

        Parameters
        ----------
        frame : DataFrame, or dict of columns
            A row a person, or a row a pattern. Patterns that are left out have no one.
        count : str, optional
            The column with the people in each row; by default one called "count", if there is one.
        lists : sequence of str, optional
            The lists' columns. Any others then describe the people. By default all are lists.
        stratum, individual : str, optional
            The columns with each row's stratum, and with each person's id.
        strata : DataFrame or sequence, optional
            As for `Captures`.

        Examples
        --------
        >>> from crmodels import Captures
        >>> data = Captures.from_lists({"A": [1, 0, 1], "B": [0, 1, 1], "count": [30, 20, 10]})
        >>> data.n, data.lists.tolist()
        (60, ['A', 'B'])
        """
        return cls._of(on_lists.from_lists(frame, count, lists, stratum, strata, individual))

    @classmethod
    def from_removals(
        cls, catches: Any, effort: Any = None, *, strata: Any = None, occasion_table: Any = None
    ) -> Self:
        """From the animals taken out by each of several passes.

        Parameters
        ----------
        catches : sequence, or one a site
            A count a pass. Sites are the rows of a table, or the entries of a dict by label; they
            become strata. NaN, or a shorter row, stands for a pass that was not made.
        effort : sequence, or one a site, optional
            That of each pass, in any unit; or a dict with one number a site. By default all are
            equal.
        strata, occasion_table : optional
            Covariates of the sites and of the passes, as for `Captures`.

        Examples
        --------
        >>> from crmodels import Captures
        >>> Captures.from_removals({"upper": [64, 39, 27], "lower": [12, 4]}).n_by_stratum.tolist()
        [130, 16]
        """
        return cls._of(tallied.from_removals(catches, effort, strata, occasion_table))

    @classmethod
    def from_batches(
        cls,
        caught: Any,
        recaptured: Any,
        *,
        removed: Any = None,
        marked: Any = None,
        strata: Any = None,
        occasion_table: Any = None,
    ) -> Self:
        """From samples in which marks show only that an animal was caught before.

        Two samples are a Lincoln-Petersen study, and more a Schnabel study. Every animal that goes
        back must carry a mark, except after the last sample. N is the number before any removal.

        Parameters
        ----------
        caught, recaptured : sequence, or one a site
            All the animals in each sample, and the marked among them. Sites are given as in
            `from_removals`.
        removed : the same, optional
            Those of each sample that were not returned, whether marked or not.
        marked : the same, optional
            The marks at large before each sample, as a check on the rest. Any from before the
            first sample make an occasion of their own, ahead of it.
        strata, occasion_table : optional
            Covariates of the sites and of the occasions, as for `Captures`.

        Examples
        --------
        >>> from crmodels import Captures
        >>> data = Captures.from_batches(caught=[196, 90], recaptured=[0, 9])
        >>> data.n, data == Captures.from_batches(caught=90, recaptured=9, marked=196)
        (277, True)
        """
        given = caught, recaptured, removed, marked, strata, occasion_table
        return cls._of(tallied.from_batches(*given))

    def patterns(self) -> pd.DataFrame:
        """For lists, a row for each pattern that occurs in each stratum, with its `count`.

        Examples
        --------
        >>> from crmodels import Captures
        >>> Captures.from_lists({"A": [1, 1, 0], "B": [1, 1, 1]}).patterns().values.tolist()
        [[0, 1, 1], [1, 1, 2]]
        """
        return on_lists.patterns(self)

    def catches(self) -> pd.DataFrame:
        """A row for each occasion of each stratum, numbered from 1.

        The columns are the `marked` at large before it, and those `caught`, `recaptured` and
        `removed` on it. Removals have `caught` and `effort`.

        Examples
        --------
        >>> from crmodels import Captures
        >>> Captures.from_batches([196, 90], [0, 9]).catches().values.tolist()
        [[1, 0, 196, 0, 0], [2, 196, 90, 9, 0]]
        """
        return tallied.catches(self)
