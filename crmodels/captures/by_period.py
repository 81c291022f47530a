"""What a `Captures` offers for open populations."""

from typing import Any, Self

import pandas as pd

from crmodels.captures import joining, periods
from crmodels.captures.constructors import Constructors


class ByPeriod(Constructors):
    @property
    def period_table(self) -> pd.DataFrame:
        """Covariates, a row a period: those of the occasions that never change within one."""
        return periods.period_table(self)

    @property
    def interval_table(self) -> pd.DataFrame:
        """Covariates, a row an interval between periods: those of the period that starts it."""
        return self.period_table.iloc[:-1]

    def m_array(self) -> pd.DataFrame:
        """The animals `released` in each period, by the period of their next capture, or `never`.

        Periods are numbered from 1, and labelled with the state too if there are states. Strata
        are pooled, and an animal lost on capture is not released.

        Examples
        --------
        >>> from crmodels import Captures
        >>> Captures.from_histories(["110", "101", "100", "011"]).m_array().values.tolist()
        [[3, 1, 1, 1], [2, 0, 1, 1]]
        """
        return periods.m_array(self)

    def strata_as_periods(self, times: Any = None) -> Self:
        """The sessions of a study as periods of one population, in which ids carry over.

        Covariates of the strata become those of the periods. One of the animals that changes
        between sessions becomes a measurement.

        Parameters
        ----------
        times : sequence of float, or dict by label
            When each session was. It may be left out if the labels are years, or 1, 2, 3, ...

        Examples
        --------
        >>> from crmodels import Captures
        >>> data = Captures.from_histories(["10", "01"], ids=["a", "a"], stratum=[2019, 2021])
        >>> joined = data.strata_as_periods()
        >>> joined.histories().tolist(), joined.times.tolist()
        ([[1, 0, 0, 1]], [2019.0, 2021.0])
        """
        return self._of(joining.strata_as_periods(self, times))
