"""The weights as sticks, s_k = -log(1 - V_k), which are Exponential(alpha) a priori."""

import math

import numpy as np

from crmodels.kernels.classes import state as st
from crmodels.kernels.classes.likelihood import evaluate
from crmodels.kernels.classes.richness import richness
from crmodels.kernels.compiled import leaf
from crmodels.kernels.vector_math import TINY


@leaf
def softplus(x: float) -> float:
    return max(max(x, 0.0) + math.log1p(math.exp(-abs(x))), TINY)


@leaf
def to_sticks(mixture: np.ndarray, sticks: np.ndarray) -> float:
    """Fill in the sticks of a mixture, and return the log of its total weight."""
    log_remaining = mixture[sticks.size, 0]
    for k in range(sticks.size - 1, -1, -1):
        gap = mixture[k, 0] - log_remaining
        # Adding the stick itself would round away this class's log weight after a vast one.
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
def _log_target(study: st.Study, room: st.Room, rung: st.Rung, mixture: np.ndarray) -> float:
    """Describe a mixture, and return the rung's log density there, less the prior."""
    log_likelihood, tilt = evaluate(study, room, mixture)
    return rung.power * log_likelihood + tilt - st.interpolate(rung.penalty, richness(study, room))


@leaf
def redraw_tail(study: st.Study, room: st.Room, rung: st.Rung, rng: np.random.Generator) -> None:
    """Propose all but the first few classes from their prior, which renews the empty ones.

    Half of the time the last one's stick is redrawn too. Where later classes are empty, it ranges
    over many orders of magnitude, as alpha does. The room is left describing the mixture.
    """
    mixture, sticks, trial = rung.mixture, room.sticks, room.trial
    classes = mixture.shape[0]
    kept = min(int(math.exp(rng.random() * math.log(classes))), classes - 1)
    # Other moves let the total weight drift.
    log_total = to_sticks(mixture, sticks)
    for k in range(classes):
        mixture[k, 0] -= log_total
    st.copy(mixture, trial)
    known = kept - (rng.random() < 0.5)
    alpha = draw_concentration(sticks, known, rng)
    for k in range(known, sticks.size):
        sticks[k] = -math.log(st.open_uniform(rng)) / alpha
    for k in range(kept, classes):
        for j in range(1, trial.shape[1]):
            trial[k, j] = st.open_uniform(rng)
    from_sticks(sticks, trial)
    log_ratio = _log_target(study, room, rung, trial)
    log_ratio -= _log_target(study, room, rung, mixture)
    if log_ratio > -rng.standard_exponential():
        st.copy(trial, mixture)
        evaluate(study, room, mixture)
