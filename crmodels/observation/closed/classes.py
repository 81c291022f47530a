"""How far above its lowest class a finite mixture's captured animals lie."""

from collections.abc import Mapping

import numpy as np
from scipy.special import expit, logit

from crmodels.captures import Captures


def class_level(data: Captures, values: Mapping[str, np.ndarray]) -> tuple[str, np.ndarray] | None:
    """The parameter that begins with the lowest class's level, and that distance at each draw.

    The data fix the chance of a recapture, E(p²) / E(p). A few steps toward the level that gives
    it suffice, under any link, since a sampler only gains speed from the answer.
    """
    if "class_gap" not in values:
        return None
    y, shares = data.capture_counts, values["class_probs"]
    others = max(data.sampled.sum(axis=1).mean() - 1, 1)
    wanted = logit(np.clip((y * (y - 1)).sum() / (others * y.sum()), 1e-4, 0.99))
    offsets = np.column_stack([np.zeros(len(shares)), values["class_gap"].cumsum(axis=1)])
    shift = (shares * offsets).sum(axis=1)
    for _ in range(4):
        p = expit(wanted + offsets - shift[:, None])
        shift = shift + logit((shares * p**2).sum(axis=1) / (shares * p).sum(axis=1)) - wanted
    return "mu" if "mu" in values else "p_coef", shift
