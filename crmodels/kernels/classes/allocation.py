"""The Gibbs step of Manrique-Vallier (2016), with people allocated a pattern at a time.

It is slow where classes are hard to tell apart, but moves every p at once, which many lists need.
"""

import math

import numpy as np

from crmodels.kernels.classes import state as st
from crmodels.kernels.classes.likelihood import described, evaluate
from crmodels.kernels.classes.sticks import draw_concentration, from_sticks, softplus, to_sticks
from crmodels.kernels.classes.variates import beta, binomial, poisson
from crmodels.kernels.compiled import leaf


@leaf
def _allocate(study: st.Study, room: st.Room, rng: np.random.Generator) -> None:
    """Leave in `trial` how many people each class has, and how many of them are on each list."""
    tallies, classes, seen = room.trial, room.weights.size, 0.0
    for k in range(classes):
        seen += room.weights[k] * room.seen[k]
    # Poisson counts with this Gamma scale add up to the negative binomial N - n of prior 1/N.
    scale = rng.standard_gamma(study.settings[0].n) / seen
    for k in range(classes):
        unseen = scale * room.weights[k] * max(1.0 - room.seen[k], 0.0)
        tallies[k, 0] = poisson(unseen, rng)
        for j in range(1, tallies.shape[1]):
            tallies[k, j] = 0.0
    remaining = room.sizes
    for x in range(study.counts.shape[1]):
        left, total = int(study.counts[0, x]), 0.0
        for k in range(classes - 1, -1, -1):
            total += room.weights[k] * room.cells[k, x]
            remaining[0, k] = total
        for k in range(classes):
            if left == 0:
                break
            taken = left
            if k < classes - 1 and remaining[0, k + 1] > 0.0:
                taken = binomial(left, room.weights[k] * room.cells[k, x] / remaining[0, k], rng)
            left -= taken
            tallies[k, 0] += taken
            for j in range(1, tallies.shape[1] if taken else 0):
                tallies[k, j] += taken * (1.0 - study.absent[j - 1, x])


@leaf
def reallocate(
    study: st.Study, room: st.Room, mixture: np.ndarray, rng: np.random.Generator
) -> None:
    """Move an untempered mixture, which the room describes before and after.

    Given alpha the step is reversible without the tilt, so the tilt alone decides its acceptance.
    """
    trial, sticks = room.trial, room.sticks
    old_tilt = described(study, room)[1] if study.tilt.size else 0.0
    to_sticks(mixture, sticks)
    alpha = draw_concentration(sticks, sticks.size, rng)
    _allocate(study, room, rng)
    later = 0.0
    for k in range(sticks.size, -1, -1):
        people = trial[k, 0]
        for j in range(1, trial.shape[1]):
            trial[k, j] = beta(1.0 + trial[k, j], 1.0 + (people - trial[k, j]), rng)
        if k < sticks.size:
            # V ~ Beta(1 + people, alpha + later), whose second Gamma would underflow without logs.
            shape = alpha + later
            odds = rng.standard_gamma(1.0 + people) / rng.standard_gamma(1.0 + shape)
            sticks[k] = softplus(math.log(odds) + rng.standard_exponential() / shape)
        later += people
    from_sticks(sticks, trial)
    if evaluate(study, room, trial)[1] - old_tilt > -rng.standard_exponential():
        st.copy(trial, mixture)
    else:
        evaluate(study, room, mixture)
