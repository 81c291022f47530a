"""A parameter's range, and how a prior that reaches past it is cut there."""

from contextlib import suppress
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import Interval, _default_transform
from pymc.logprob.transforms import (
    IntervalTransform,
    LogOddsTransform,
    LogTransform,
    SimplexTransform,
)
from pymc.pytensorf import constant_fold
from pytensor.graph import Constant
from pytensor.graph.traversal import graph_inputs
from pytensor.tensor import TensorVariable

from crmodels.errors import ModelError
from crmodels.kernels.graphs import value_of

Bounds = tuple[float, float]
REAL: Bounds = (-np.inf, np.inf)
POSITIVE: Bounds = (0.0, np.inf)
UNIT: Bounds = (0.0, 1.0)


def usual_bounds(name: str) -> Bounds:
    """The range of a parameter that follows from others, as sigma does from sigma2."""
    if name in ("p", "g0", "psi", "pi", "pi_expected"):
        return UNIT
    is_positive = name in ("sigma", "rate", "N_expected", "N_expected_stratum", "stratum_noise")
    return POSITIVE if is_positive else REAL


def is_possible(variable: TensorVariable, value: np.ndarray) -> bool:
    """Whether a value is inside the support of a user's prior, and not on its edge."""
    near = [pm.logp(variable, value * (1 + x), warn_rvs=False).sum() for x in (-1e-9, 1e-9)]
    try:
        return bool(np.isfinite(value_of(pt.add(*near))))
    except ValueError:
        return False


def shape_of(variable: TensorVariable) -> tuple[int, ...]:
    lengths = (
        constant_fold(tuple(variable.shape), raise_not_constant=False) if variable.ndim else ()
    )
    return tuple(int(value_of(length)) for length in lengths)


def keep_in_range(name: str, variable: TensorVariable, transform: Any, bounds: Bounds) -> None:
    """Cut a variable of the current model, or of one around it, to the parameter's range."""
    low, high = _support(variable, transform) or REAL
    if low < bounds[0] or high > bounds[1]:
        inside = ((variable >= bounds[0]) & (variable <= bounds[1])).all()
        pm.Potential(f"{name}_in_range", pt.switch(inside, 0.0, -np.inf))


def cut_to(
    bounds: Bounds, name: str, prior: TensorVariable, start: Any
) -> tuple[TensorVariable, dict[str, Any]] | None:
    """The part of a distribution that is in range, and its keywords for `register_rv`.

    It is None where the ends of the prior can move, and so cannot be compared with the range.
    """
    if (support := _support(prior, _default_transform(prior.owner.op, prior))) is None:
        return None
    low, high = max(support[0], bounds[0]), min(support[1], bounds[1])
    if (low, high) == support:
        return prior, {}
    if not low < high:
        raise ModelError(
            f"priors[{name!r}] has no mass between {bounds[0]:g} and {bounds[1]:g}, where "
            f"{name} must lie."
        )
    middle = (low + high) / 2 if np.isfinite(high - low) else np.clip(0.0, low + 1, high - 1)
    inside = start is not None and np.all((low < start) & (start < high))
    start = np.full(shape_of(prior), start if inside else middle)
    ends = [limit if np.isfinite(limit) else None for limit in (low, high)]
    # The transform is enough for the posterior. Draws from the prior need the truncation, which
    # PyMC has for a distribution with a CDF.
    with suppress(NotImplementedError, TypeError, ValueError):
        if is_possible(truncated := pm.Truncated.dist(prior, *ends), start):
            prior = truncated
    return prior, {"default_transform": Interval(*ends), "initval": start}


def _support(rv: TensorVariable, transform: Any) -> Bounds | None:
    """The range that a transform lets a variable take, unless that depends on other variables."""
    if isinstance(transform, IntervalTransform):
        ends = transform.args_fn(*rv.owner.inputs)
        inputs = graph_inputs([pt.as_tensor(x) for x in ends if x is not None])
        if not all(isinstance(x, Constant) for x in inputs):
            return None
        low, high = (
            limit if x is None else value_of(x) for x, limit in zip(ends, REAL, strict=True)
        )
        return float(np.min(low)), float(np.max(high))
    if isinstance(transform, LogOddsTransform | SimplexTransform):
        return UNIT
    return POSITIVE if isinstance(transform, LogTransform) else REAL
