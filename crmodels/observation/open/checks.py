"""The counts by which a fit to an open population is tested."""

from functools import partial
from typing import Any, cast

import numpy as np

from crmodels.captures import Captures
from crmodels.captures.cohorts import cohorts, excess
from crmodels.draws import Values
from crmodels.observation.open import expected
from crmodels.observation.statistics import Statistic, usual_statistics

_SUSPECTS = {
    "frequencies": "animals may differ in catchability or survival, or respond to capture",
    "occasions": "capture, survival or recruitment may change with time",
    "first_captures": "recruitment or capture may change with time in another way",
    "m_array": "survival or capture may change with time, or with the time since marking",
    "transience": "newly marked animals return more or less often than the model allows",
    "trap_dependence": "a capture may change the chance of the next, or animals leave for a while",
}


class OpenChecks:
    """What the checks ask of a model of an open population."""

    data: Captures
    counts_unseen: bool

    def period_shares(self, values: Values) -> dict[str, np.ndarray]:
        """What share of a stratum's N each count by period is expected to be, by its name."""
        return expected.shares(cast(Any, self), values) if self.counts_unseen else {}

    def statistics(self) -> dict[str, Statistic]:
        usual = usual_statistics(self.data)
        names = ["frequencies", "occasions", *["first_captures"] * self.counts_unseen]
        found = {
            name: Statistic(usual[name].count, usual[name].dim, usual[name].labels, _SUSPECTS[name])
            for name in names
        }
        table = self.data.m_array()
        cells = [f"{row} to {column}" for row in table.index for column in table.columns[1:]]
        found["m_array"] = Statistic(_m_array, "m_array_cell", cells, _SUSPECTS["m_array"])
        for name in "transience", "trap_dependence":
            tables = getattr(cohorts(self.data), name)
            if excess(tables.reshape(-1, 2, 2))[1] > 0:
                count, labels = partial(_tables, name), np.arange(tables.size)
                found[name] = Statistic(count, "table_cell", labels, _SUSPECTS[name], _association)
        return found


def _m_array(study: Captures) -> np.ndarray:
    return study.m_array().to_numpy()[:, 1:].ravel()


def _tables(name: str, study: Captures) -> np.ndarray:
    return getattr(cohorts(study), name).ravel()


def _association(counts: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """The squared z score of the tables' common odds ratio, against that of a larger study."""
    own, variance = excess(counts.reshape(*counts.shape[:-1], -1, 2, 2))
    usual, weight = excess(reference.reshape(len(reference), -1, 2, 2))
    return (own - variance * usual / np.maximum(weight, 1e-9)) ** 2 / np.maximum(variance, 1e-9)
