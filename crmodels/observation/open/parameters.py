"""The variables behind each predictor, and their default priors.

Rates are per unit of time. Their default priors are stated for the study's mean interval, so that
they say the same whether `times` are days or years.
"""

from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from crmodels.observation.links import logit
from crmodels.observation.open.predictor import Predictor
from crmodels.priors import POSITIVE, REAL, UNIT, Default, Priors, Theta, derived

_USUAL_SURVIVAL = 0.6  # over an interval
_ON_LOG_SCALE = ("entry", "recruitment", "growth")


class Scale(NamedTuple):
    """The default prior's `centre` and `sd` on the link's scale, and the prior of a `constant`.

    `stretch` is the change on the link's scale that matters as much as a unit of a logit.
    """

    centre: float
    sd: float
    start: float
    stretch: float = 1.0
    constant: Default | None = None


def survival_scale(interval: float) -> Scale:
    log_phi = np.log(_USUAL_SURVIVAL) / interval
    centre = log_phi - np.log(-np.expm1(log_phi))
    stretch = max(1.0, (1 - _USUAL_SURVIVAL) / (interval * -np.expm1(log_phi)))
    # Under this prior, survival over the mean interval is uniform.
    uniform = Default("Beta", alpha=np.float64(interval), beta=1.0)
    return Scale(centre, 1.75 * stretch, centre, stretch, uniform)


def capture_scale(occasions_a_period: float) -> Scale:
    centre = -np.log(occasions_a_period)
    return Scale(centre, 2.0, centre, constant=Default("Beta", alpha=1.0, beta=1.0))


def entry_scale(name: str, interval: float) -> Scale:
    """Each is centred on a population that keeps its size."""
    if name == "entry":
        centre = np.log((1 - _USUAL_SURVIVAL) / interval)
        return Scale(centre, 2.0, centre)
    centre, sd, stretch = 0.0, 0.7 / interval, 0.7 / interval
    if name == "recruitment":
        centre = np.log(-np.expm1(np.log(_USUAL_SURVIVAL) / interval))
        sd, stretch = max(sd, 1.5), max(stretch, 1.0)
    constant = Default("LogNormal", mu=np.float64(centre), sigma=np.float64(sd))
    return Scale(centre, sd, centre, stretch, constant)


def is_named(predictor: Predictor) -> bool:
    """Whether the parameter is one number, which then has its own name."""
    return predictor.is_constant and predictor.name not in ("entry", "transition")


def inverse_link(name: str, eta: np.ndarray) -> np.ndarray:
    return np.exp(eta if name in _ON_LOG_SCALE else -np.logaddexp(0, -eta))


def create(predictor: Predictor, priors: Priors, scale: Scale, is_ordered: bool = True) -> Theta:
    """Create a predictor's variables. Classes are in the order of the one that `is_ordered`."""
    name, linear, model = predictor.name, predictor.linear, pm.modelcontext(None)
    if is_named(predictor):
        is_rate = name in _ON_LOG_SCALE
        if priors.choose(name, linear.name) == name:
            value = inverse_link(name, np.array(scale.start))
            return {
                name: priors.variable(name, scale.constant, POSITIVE if is_rate else UNIT, value)
            }
        level = linear.create(priors, scale.centre, scale.sd, scale.start)[0]
        return {name: derived(name, pt.exp(level) if is_rate else pt.sigmoid(level))}

    centre, start = scale.centre - linear.mean_offset, scale.start - linear.mean_offset
    theta = {linear.name: linear.create(priors, centre, scale.sd, start, scale.stretch)}
    for group, levels in predictor.levels.items():
        own = f"{name}_{group}"
        model.add_coord(dim := f"{own}_level", list(levels))
        default = Default("HalfNormal", sigma=np.float64(scale.stretch))
        sd = theta[f"{own}_sd"] = priors.variable(f"{own}_sd", default, POSITIVE, scale.stretch / 2)
        standard = pm.Normal(f"{own}_effect_standardised", dims=dim)
        theta[f"{own}_effect"] = derived(f"{own}_effect", sd * standard, dim)
    if predictor.classes > 1:
        if "class_step" not in model.coords:
            model.add_coord("class_step", list(range(2, predictor.classes + 1)))
        sigma = np.full(predictor.classes - 1, scale.stretch)
        if is_ordered:
            own, default = "class_gap", Default("HalfNormal", sigma=2 * sigma)
            theta[own] = priors.variable(own, default, POSITIVE, scale.stretch, "class_step")
        else:
            own, default = f"{name}_class_step", Default("Normal", mu=0.0, sigma=1.5 * sigma)
            theta[own] = priors.variable(own, default, REAL, 0.0, "class_step")
    return theta


def vector(predictor: Predictor, theta: Theta) -> TensorVariable:
    """What the predictor's design multiplies."""
    name = predictor.name
    if is_named(predictor):
        return (pt.log if name in _ON_LOG_SCALE else logit)(theta[name])[None]
    pieces = [predictor.linear.kernel_vector(theta[predictor.linear.name])]
    pieces += [theta[f"{name}_{group}_effect"] for group in predictor.levels]
    if predictor.classes > 1:
        pieces.append(theta.get(f"{name}_class_step", theta["class_gap"]))
    return pt.concatenate(pieces) if len(pieces) > 1 else pieces[0]
