"""Strata that share a calendar, but seem to have been trapped on different days of it."""

import numpy as np

from crmodels.captures import Captures
from crmodels.captures.values import listed
from crmodels.io.options import Reading

_BY_CHANCE = 1e-3


def doubt(data: Captures, reading: Reading) -> None:
    """Warn if a stratum misses far more occasions than its share of the captures explains."""
    labels, timing = data._parts.design.labels, reading.timing
    is_unstated = reading.options.sampled is None and not data.is_spatial
    if timing.group is not None:
        calendars = np.zeros(len(labels))
    elif timing.spans and data.is_stratified and is_unstated:
        calendars = np.array([timing.spans.get(label, (np.nan,))[0] for label in labels])
    else:
        return
    caught = np.zeros(data.sampled.shape)
    np.add.at(caught, (data.stratum_index[data.records.animal], data.records.occasion), 1)
    for s in np.flatnonzero(caught.any(axis=1) & ~np.isnan(calendars)):
        together = caught[calendars == calendars[s]].sum(axis=0)
        # A period that it missed altogether is doubted where the strata are made.
        is_open = np.isin(data.periods, data.periods[caught[s] > 0]) | (timing.group is None)
        shared = data.sampled[s] & is_open & (together > 0)
        missed = np.flatnonzero(shared & (caught[s] == 0))
        expected = ((1 - caught[s].sum() / together[shared].sum()) ** together[shared]).sum()
        if _tail(missed.size, expected) < _BY_CHANCE / len(labels):
            reading.doubt(
                f"Stratum {labels[s]!r} has no capture on occasion {listed(missed + 1)}, when "
                "others have many, but was taken to be sampled then. If it was not, say so with "
                "the study's replace(sampled=...), a row of 0 and 1 for each stratum."
            )
            return


def _tail(count: int, mean: float) -> float:
    """Chernoff's bound on the chance of `count` or more independent events."""
    return 1.0 if count <= mean else float((mean / count * np.exp(1 - mean / count)) ** count)
