"""Detection functions: how the chance of a capture falls with distance from the activity centre."""

import inspect
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pytensor.tensor as pt

from crmodels.errors import ModelError
from crmodels.formulas import Formula
from crmodels.kernels.spatial import plan
from crmodels.kernels.spatial.engines import HazardFunction, hazard_from, hazard_function

_BUILT_IN = {
    "halfnormal": (plan.GAUSSIAN, plan.PROBABILITY),
    "exponential": (plan.EXPONENTIAL, plan.PROBABILITY),
    "hazard_rate": (plan.HAZARD_RATE, plan.PROBABILITY),
    "hazard_halfnormal": (plan.GAUSSIAN, plan.HAZARD),
    "hazard_exponential": (plan.EXPONENTIAL, plan.HAZARD),
    "hazard_hazard_rate": (plan.HAZARD_RATE, plan.HAZARD),
    "logit_quadratic": (plan.GAUSSIAN, plan.ODDS),
}
_SECR_NAMES = dict(zip(("hn", "ex", "hr", "hhn", "hex", "hhr"), _BUILT_IN, strict=False))
SLOT = {"g0": 0, "lambda0": 0, "sigma": 1, "z": 2}
"""Which of a setting's three link values each parameter is."""
POSTERIOR_NAME = {"z": "z_shape"}  # `z` says which animals are real


@dataclass(frozen=True)
class Detection:
    """A detection function. `standard` parameters have default priors and take formulas."""

    name: str
    shape: int
    form: int
    standard: tuple[str, ...]
    extra: tuple[str, ...] = ()
    function: Callable | None = None

    @property
    def hazard(self) -> HazardFunction:
        return hazard_function(self.shape, self.form) if self.function is None else self._own_hazard

    def _own_hazard(
        self, distance: Any, intercept: Any, log_sigma: Any, log_z: Any, extra: Any
    ) -> Any:
        natural = {
            "g0": pt.sigmoid(intercept),
            "lambda0": pt.exp(intercept),
            "sigma": pt.exp(log_sigma),
            "z": pt.exp(log_z),
        }
        arguments = {name: natural[name] for name in self.standard}
        arguments |= {name: extra[j] for j, name in enumerate(self.extra)}
        assert self.function is not None
        value = self.function(distance, **arguments)
        return value if self.form == plan.HAZARD else hazard_from(value)


def as_detection(detection: Any) -> Detection:
    """The detection function that `scr`'s argument names or gives."""
    if callable(detection):
        names = list(inspect.signature(detection).parameters)[1:]
        if "g0" in names and "lambda0" in names:
            raise ModelError(
                "A detection function takes g0 and returns a probability, or takes lambda0 and "
                "returns a hazard. Yours takes both."
            )
        form = plan.HAZARD if "lambda0" in names else plan.PROBABILITY
        standard = tuple(name for name in SLOT if name in names)
        extra = tuple(name for name in names if name not in SLOT)
        label = getattr(detection, "__name__", "custom")
        return Detection(label, plan.HAZARD_RATE, form, standard, extra, detection)
    name = str(detection).lower().replace("-", "_").replace("half_normal", "halfnormal")
    name = _SECR_NAMES.get(name, name)
    if name not in _BUILT_IN:
        raise ModelError(
            f"detection is {detection!r}. Use one of {', '.join(_BUILT_IN)}, or a function such "
            "as lambda distance, g0, sigma: ..."
        )
    shape, form = _BUILT_IN[name]
    standard = ("lambda0" if form == plan.HAZARD else "g0", "sigma")
    return Detection(name, shape, form, standard + ("z",) * (shape == plan.HAZARD_RATE))


def split_mixture(text: Any, parameter: str) -> tuple[Formula, bool]:
    """A formula without its term `h2` (the two-class mixture), and whether it had one."""
    if not isinstance(text, str) or "h2" not in Formula(text, parameter).variables:
        return Formula(text, parameter), False
    rest = re.sub(r"(?<=[~+])\s*h2\s*(?=\+|$)", " 1 ", "~" + text.strip().removeprefix("~"))
    formula = Formula(re.sub(r"^~\s*1\s*\+\s*1\s*$", "~ 1", rest), parameter)
    if "h2" in formula.variables:
        raise ModelError(f"In {parameter}={text!r}, h2 must stand alone, as in '~ b + h2'.")
    return formula, True
