"""A stand-in for a planned study of survival, which marks so many animals in each period."""

from typing import Any

import numpy as np
import pandas as pd

from crmodels.captures import Captures
from crmodels.errors import ModelError
from crmodels.simulation.values import as_counts


def released(design: Captures, releases: Any, states: Any, individuals: Any) -> Captures:
    """Only their first captures count. The later ones keep each term of a formula in place."""
    J = len(design.times)
    given = [releases] * (J - 1) + [0] if np.isscalar(releases) else releases
    try:
        counts = as_counts("releases", given, range(1, J + 1))
    except ModelError:
        counts = np.zeros(J, dtype=np.int64)
    if not counts[:-1].any():
        raise ModelError(
            f"releases must be a whole number of animals, or one for each of the {J} periods, with "
            f"some before the last; it is {releases!r}."
        )
    examples = pd.DataFrame(individuals)
    kinds, rng = max(len(examples), 1), np.random.default_rng(0)
    histories, strata = [], []
    for s, sampled in enumerate(design.sampled):
        for j in np.flatnonzero(counts):
            # A stratum that is not visited in a period releases nothing in it.
            for first in np.flatnonzero(sampled & (design.periods == j))[:1]:
                later = sampled & (np.arange(design.occasions) > first)
                caught = later & (rng.random((counts[j], design.occasions)) < 0.5)
                caught[0], caught[:, first] = later, True
                histories.append(caught)
                strata += [s] * counts[j]
    animal, occasion = np.nonzero(np.vstack(histories))
    turn = np.arange(len(strata))
    return Captures.from_records(
        animal,
        occasion,
        occasions=design.occasions,
        stratum=design.strata.index[strata],
        strata=design.strata,
        sampled=design.sampled,
        occasion_table=design.occasion_table,
        periods=design.periods,
        times=design.times,
        states=states,
        state=None if states is None else (turn[animal] // kinds) % len(states),
        individuals=examples.iloc[turn % kinds].reset_index(drop=True) if examples.size else None,
    )
