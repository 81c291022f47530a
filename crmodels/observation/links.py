"""Links between a probability and a linear predictor."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt
from scipy import special

from crmodels.kernels import closed


class Link(NamedTuple):
    """A link and its inverse, for graphs and for arrays. `scale` is its unit in logits' terms."""

    code: int
    forward: Callable
    inverse: Callable
    numpy: Callable
    numpy_inverse: Callable
    scale: float


def logit(p: Any) -> Any:
    """The logit, finite with its gradient at p = 0 and p = 1."""
    return pt.log(pt.maximum(p, 1e-300)) - pt.log(pt.maximum(1 - p, 1e-17))


def _probit(p: Any) -> Any:
    return -np.sqrt(2) * pt.erfcinv(2 * pt.clip(p, 1e-300, 1 - 2.0**-53))


def _probit_inverse(eta: Any) -> Any:
    return pt.erfc(-eta / np.sqrt(2)) / 2


def _cloglog(p: Any) -> Any:
    return pt.log(-pt.log1p(-pt.clip(p, 1e-300, 1 - 2.0**-53)))


def _cloglog_inverse(eta: Any) -> Any:
    return -pt.expm1(-pt.exp(eta))


def _cloglog_array(p: Any) -> Any:
    return np.log(-np.log1p(-p))


def _cloglog_array_inverse(eta: Any) -> Any:
    return -np.expm1(-np.exp(np.minimum(eta, 50)))


LINKS = {
    "logit": Link(closed.LOGIT, logit, pt.sigmoid, special.logit, special.expit, 1.0),
    "probit": Link(closed.PROBIT, _probit, _probit_inverse, special.ndtri, special.ndtr, 0.6),
    "cloglog": Link(
        closed.CLOGLOG, _cloglog, _cloglog_inverse, _cloglog_array, _cloglog_array_inverse, 1.0
    ),
}
