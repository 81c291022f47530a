"""What the models of lists share."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np

from crmodels.captures import Captures
from crmodels.contingency.tables import bits, patterns_of
from crmodels.errors import ModelError
from crmodels.formulas import distinct
from crmodels.observation.base import Observation, Simulated


class OnLists(Observation):
    """People of one stratum with the same pattern form a group.

    Attributes
    ----------
    stratum, pattern : (G,) arrays
    """

    reads = frozenset({"lists"})
    assumes_closure = False  # lists have no order in which people could be seen to leave
    varies_by_occasion = True

    def __init__(self, data: Captures):
        patterns = patterns_of(data)
        first, group = distinct(np.column_stack([data.stratum_index, patterns]))
        super().__init__(data, group)
        self.stratum, self.pattern = data.stratum_index[first], patterns[first]
        self.names = self.coords["list"] = list(np.asarray(data.lists))

    @abstractmethod
    def draw_patterns(
        self, values: Mapping[str, Any], stratum: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """The pattern of each of these people."""

    def simulate(
        self, values: Mapping[str, Any], sizes: np.ndarray, rng: np.random.Generator
    ) -> Simulated:
        stratum = np.repeat(np.arange(len(sizes)), sizes)
        patterns = self.draw_patterns(values, stratum, rng)
        seen = patterns > 0
        records = np.nonzero(bits(patterns[seen], len(self.names)))
        data = self.data.with_records(*records, stratum_index=stratum[seen])
        return Simulated(data, {"stratum": stratum, "seen": seen})

    def for_occasions(self, occasions: int) -> Observation:
        raise ModelError(
            "Each list has its own chance of holding a person, so the fit does not say what other "
            "lists would do. Leave out occasions."
        )
