"""The animals that are known to exist, and what is known of their marks."""

from typing import Literal

import numpy as np
import pandas as pd

from crmodels.captures import Captures

Scheme = Literal["thinning", "unmarked", "known", "unknown", "marking"]
"""Every animal can be identified; none can; or some are marked: a known number of them, an unknown
number, or those caught at marking."""


class Roster:
    """Those identified come first, then the other marked animals that have names, then the rest.

    Attributes
    ----------
    ids : list of str
    stratum : (K,) array
    given : (S,) array
        How many of each stratum the design supplied, whether or not a detector recorded them.
    fixes : DataFrame
        The telemetry, with `animal` as a place in the roster.
    at_marking : array
        The place in the roster of each animal of the marking study.
    """

    def __init__(self, data: Captures, scheme: Scheme):
        self._place: dict[tuple[int, str], int] = {}
        self._places(data.stratum_index, data.ids)
        marking, fixes, strata = data.marking, data.telemetry, len(data.strata)
        self.at_marking = self._places(
            *(() if marking is None else (marking.stratum_index, marking.ids))
        )
        if fixes is None:
            fixes = pd.DataFrame({"stratum": [], "individual": [], "x": [], "y": []})
        self.fixes = fixes.assign(animal=self._places(fixes["stratum"], fixes["individual"]))
        self.collared = np.unique(self.fixes["animal"])
        stratum = np.array([s for s, _ in self._place], dtype=np.int64)
        self.ids, self.given = [name for _, name in self._place], np.zeros(strata, dtype=np.int64)
        if scheme == "unknown":
            self.given = np.bincount(stratum[self.collared], minlength=strata)
        elif scheme == "known":
            self.given, prefix = np.array(data.marked), "marked_"
            nameless = self.given - np.bincount(stratum, minlength=strata)
            while any(name.startswith(prefix) for name in self.ids):
                prefix = "_" + prefix
            self.ids += [f"{prefix}{i + 1}" for i in range(nameless.sum())]
            stratum = np.r_[stratum, np.repeat(np.arange(strata), nameless)]
        self.stratum, self.sizes = stratum, np.bincount(stratum, minlength=strata)
        self.places = self._all_places(data)

    def _places(self, stratum: object = (), ids: object = ()) -> np.ndarray:
        keys = zip(np.asarray(stratum).tolist(), np.asarray(ids).tolist(), strict=True)
        return np.array([self._place.setdefault(key, len(self._place)) for key in keys], np.int64)

    def _all_places(self, data: Captures) -> pd.DataFrame:
        """Wherever a known animal was recorded: its `animal`, `x`, `y` and `count`."""
        found = [self.fixes[["animal", "x", "y"]].assign(count=1)]
        for study, place in (data, np.arange(data.n)), (data.marking, self.at_marking):
            if study is not None and study.n:
                (x, y), records = study._locations().T, study.records
                own = {"animal": place[records.animal], "x": x, "y": y, "count": records.count}
                found.append(pd.DataFrame(own))
        return pd.concat(found, ignore_index=True)

    def spread(self, places: pd.DataFrame) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each animal the count of these places, their (K, 2) mean, and squares about it."""
        animal, size = places["animal"].to_numpy(np.int64), len(self.ids)
        xy = places[["x", "y"]].to_numpy(float)
        count = places["count"].to_numpy(float) if "count" in places else np.ones(len(xy))
        total = np.bincount(animal, count, size).astype(float)
        mean = np.column_stack([np.bincount(animal, count * z, size) for z in xy.T])
        mean = mean / np.maximum(total, 1)[:, None]
        squares = np.bincount(animal, count * ((xy - mean[animal]) ** 2).sum(axis=1), size)
        return total, mean, squares
