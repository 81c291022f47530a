"""Where a chain starts."""

import numpy as np

Tilt = tuple[float, float, np.ndarray]
# A start is moved if its tilt is further than this below the highest.
_DEPTH = 20.0


def p_detect(mixture: np.ndarray) -> float:
    """p* of a mixture."""
    seen = -np.expm1(np.log1p(-mixture[:, 1:]).sum(axis=1))
    weights = np.exp(mixture[:, 0] - mixture[:, 0].max())
    return min(float(weights @ seen / weights.sum()), 1.0)


def dispersed(classes: int, lists: int, tilt: Tilt | None, rng: np.random.Generator) -> np.ndarray:
    """A mixture of random classes, with p* anywhere from 0.02 to 0.95 that the tilt allows."""
    log_weights = -np.cumsum(rng.exponential(rng.uniform(0.2, 2), classes))
    logits = rng.logistic(size=(classes, lists))
    target = rng.uniform(-4, 3)
    if tilt is not None:
        lowest, step, values = tilt
        grid = lowest + step * np.arange(len(values))
        if np.interp(target, grid, values) < values.max() - _DEPTH:
            allowed = grid[values >= values.max() - _DEPTH]
            target = allowed[np.abs(allowed - target).argmin()]
    # Bisect for the shift of all logits that gives that p*.
    wanted, shift = _expit(np.clip(target, -40, 25)), 0.0
    for halving in range(40):
        mixture = np.column_stack([log_weights, _expit(np.clip(logits + shift, -60, 30))])
        shift += np.sign(wanted - p_detect(mixture)) * 50 / 2**halving
    return mixture


def _expit(x: np.ndarray) -> np.ndarray:
    return 1 / (1 + np.exp(-x))
