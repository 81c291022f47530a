"""The weights as sticks, s_k = -log(1 - V_k), which are Exponential(alpha) a priori."""

import math

import numpy as np

from crmodels.kernels.classes import state as st
from crmodels.kernels.classes.likelihood import evaluate
from crmodels.kernels.compiled import leaf
from crmodels.kernels.vector_math import TINY


@leaf
def to_sticks(mixture: np.ndarray, sticks: np.ndarray) -> float:
    """Fill in the sticks of a mixture, and return the log of its total weight."""
    log_remaining = mixture[sticks.size, 0]
    for k in range(sticks.size - 1, -1, -1):
        gap = mixture[k, 0] - log_remaining
        excess = math.log1p(math.exp(-abs(gap)))
        sticks[k] = max(max(gap, 0.0) + excess, TINY)
        log_remaining = max(mixture[k, 0], log_remaining) + excess
    return log_remaining


@leaf
def from_sticks(sticks: np.ndarray, mixture: np.ndarray) -> None:
    log_remaining = 0.0
    for k in range(sticks.size):
        mixture[k, 0] = log_remaining + math.log(-math.expm1(-sticks[k]))
        log_remaining -= sticks[k]
    mixture[sticks.size, 0] = log_remaining


@leaf
def draw_concentration(sticks: np.ndarray, known: int, rng: np.random.Generator) -> float:
    """Draw alpha given the first `known` sticks."""
    rate = st.RATE
    for k in range(known):
        rate += sticks[k]
    return max(rng.standard_gamma(st.SHAPE + known) / rate, 1e-200)


@leaf
def redraw_tail(
    study: st.Study,
    room: st.Room,
    mixture: np.ndarray,
    power: float,
    kept: int,
    rng: np.random.Generator,
) -> None:
    """Propose all but the first `kept` classes from their prior, which renews the empty ones.

    Half of the time the last stick kept is stretched too. Where later classes are empty, it ranges
    over many orders of magnitude, as alpha does.
    """
    sticks, trial = room.sticks, room.trial
    log_total = to_sticks(mixture, sticks)
    for k in range(mixture.shape[0]):
        mixture[k, 0] -= log_total
    st.copy(mixture, trial)
    log_ratio = 0.0
    if kept > 0 and rng.random() < 0.5:
        stretch = 2.0 * rng.standard_normal()
        rate = st.RATE
        for k in range(kept - 1):
            rate += sticks[k]
        old = sticks[kept - 1]
        sticks[kept - 1] = new = old * math.exp(stretch)
        log_ratio = stretch - (st.SHAPE + kept) * math.log((rate + new) / (rate + old))
    alpha = draw_concentration(sticks, kept, rng)
    for k in range(kept, trial.shape[0]):
        if k < sticks.size:
            sticks[k] = -math.log(st.open_uniform(rng)) / alpha
        for j in range(1, trial.shape[1]):
            trial[k, j] = st.open_uniform(rng)
    from_sticks(sticks, trial)
    new_likelihood, new_tilt = evaluate(study, room, trial)
    old_likelihood, old_tilt = evaluate(study, room, mixture)
    log_ratio += power * (new_likelihood - old_likelihood) + (new_tilt - old_tilt)
    if log_ratio > -rng.standard_exponential():
        st.copy(trial, mixture)
        evaluate(study, room, mixture)
