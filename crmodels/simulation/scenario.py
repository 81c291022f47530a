"""One arm of a simulation study: what is simulated, and what is fitted to it."""

import inspect
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorConstant

from crmodels.captures import Captures, Mask
from crmodels.errors import ModelError
from crmodels.simulation.checkpoint import digest
from crmodels.simulation.planning import Plan
from crmodels.simulation.scoring import Replicate
from crmodels.simulation.simulator import draw_study, truth_of
from crmodels.simulation.truth import ABUNDANCE
from crmodels.specification import Specification, added_to, specification_of

_BY_STRATUM = ("pi", "stratum_noise", "N_expected_stratum")  # N_stratum speaks for them
_SIMULATED, _FITTED = "settings to simulate from", "settings to fit"
_EARLIER_DEFAULT = "for centred and scaled columns"  # how 43e7d3b words a formula's default prior


class Scenario:
    """Its replicates depend on the seed, the label and their number, and on nothing else."""

    def __init__(
        self,
        label: str,
        source: pm.Model | Plan,
        values: Mapping[str, Any] | None,
        from_prior: bool,
        fit: Callable[[Captures], pm.Model] | None,
    ):
        self.label, self.truth = label, truth_of(source, values, from_prior)
        specification = self.truth.specification
        if fit is None and (specification.rebuild is None or added_to(self.truth.model)):
            raise ModelError(
                "This model was extended after its builder made it, so it cannot be built again "
                "for new data. Pass fit=, a function from Captures to the extended model."
            )
        call = specification.rebuild
        if fit is None and call and call.observation is not None:
            call.observation.for_data(specification.data)  # or else every replicate would fail
        if fit is not None and (not callable(fit) or isinstance(fit, pm.Model)):
            raise ModelError(
                "fit must be a function from Captures to a model, such as crmodels.m0."
            )
        self._has_own_fit = fit is not None
        self.build: Any = fit or specification.rebuild
        if fit is None and call is not None and (data := self.truth.model.data_vars):
            self.build = partial(_with_data, call, {x.name: x.get_value() for x in data})
        self.fitted = self.truth.model if fit is None else fit(specification.data)
        other = specification_of(self.fitted)
        if other.is_stage_one:
            raise ModelError("method='conditional' gives no N. Use method='marginal'.")
        self._comparable = _comparable(specification, other)

    def describe(self) -> dict[str, Any]:
        """What a checkpoint must agree with."""
        truth = self.truth
        values = {"sizes": truth.sizes, "loss": truth.loss, **truth.given}
        return {
            "data or design": truth.specification.data.fingerprint(),
            "values": {name: np.asarray(x).tolist() for name, x in values.items()},
            _SIMULATED: _describe(truth.model, self._has_own_fit),
            _FITTED: _describe(self.fitted, self._has_own_fit),
        }

    def as_of(self, stored: Mapping[str, Any]) -> dict[str, Any]:
        """`describe`, with a checkpoint's word on the defaults that releases choose differently."""
        described = self.describe()
        for key, model in (_SIMULATED, self.truth.model), (_FITTED, self.fitted):
            own, old, specification = described[key], stored.get(key, {}), specification_of(model)
            earlier = {
                name: text
                for name, text in old.get("priors", {}).items()
                if text.endswith(_EARLIER_DEFAULT) and name not in specification.priors
            }
            own["priors"] = {name: earlier.get(name, text) for name, text in own["priors"].items()}
            if "mask" in old and specification.rebuild and specification.rebuild.chose_mask:
                own["mask"] = old["mask"]
        return described

    def replicate(self, seed: int, number: int, options: Mapping[str, Any]) -> Replicate:
        rng = np.random.default_rng([seed, int(digest(self.label.encode()), 16), number])
        study = draw_study(self.truth, rng)
        truth = {k: self._labelled(k, x) for k, x in study.truth.items() if self._comparable(k)}
        return Replicate(self.build, study.data, truth, int(rng.integers(2**31)), options)

    def _labelled(self, name: str, value: Any) -> Any:
        """A vector as a dict, so that it is never held against other terms or levels."""
        model = self.truth.model
        dims = self.truth.specification.yields.get(name) or model.named_vars_to_dims.get(name)
        dims = ("stratum",) if name == "N_stratum" else dims
        if np.ndim(value) != 1 or not dims or model.coords.get(dims[0]) is None:
            return value
        return dict(zip(map(str, model.coords[dims[0]]), value, strict=True))


def _with_data(
    build: Callable[[Captures], pm.Model], values: Mapping[str, Any], data: Captures
) -> pm.Model:
    """A function in `priors` makes its `pm.Data` afresh, without what `pm.set_data` has set."""
    pm.set_data(dict(values), model=(model := build(data)))
    return model


def _comparable(truth: Specification, fitted: Specification) -> Callable[[str], bool]:
    """Whether a name means the same in the two models."""
    own, other = truth.areas, fitted.areas
    unlike = set()
    if own is not None and other is not None:
        if own.unit != other.unit:
            raise ModelError(f"fit gives density per {other.unit}. Make it per {own.unit}.")
        if not np.allclose(own.by_stratum, other.by_stratum):
            unlike = {"N", "N_stratum"}
    if all(
        str(getattr(truth, x)) == str(getattr(fitted, x)) for x in ("observation", "population")
    ):
        return lambda name: name not in unlike and name not in _BY_STRATUM
    return lambda name: name not in unlike and name in (*ABUNDANCE, *truth.observation.yields)


def _describe(model: pm.Model, has_own_fit: bool) -> dict[str, Any]:
    specification = specification_of(model)
    described: dict[str, Any] = {
        "observation": str(specification.observation),
        "N_prior": str(specification.population),
        "priors": specification.described_priors(),
        "added": sorted(added_to(model)),
    }
    # A prior's description rounds its numbers, and leaves out those that are vectors.
    for name in specification.priors.given.keys() & model.named_vars.keys():
        inputs = ancestors([specification.priors.uncut.get(name, model[name])])
        constants = [x.data for x in inputs if isinstance(x, TensorConstant)]
        described[f"prior of {name}"] = str([x.tolist() for x in constants])
    # Checkpoints of version 1 with `fit=` do not hold the keywords of `from_observation`.
    if (call := specification.rebuild) is not None and not (has_own_fit and call.observation):
        with suppress(ModelError):
            if call.observation is not None:
                described["settings"] = str(call.observation.settings())
        # Defaults are left out, so that a keyword added to a builder keeps old checkpoints valid.
        defaults = inspect.signature(call.builder).parameters
        for name, value in call.arguments.items():
            if name == "mask":
                described[name] = [_describe_mask(mask) for mask in value]
            is_plain = isinstance(value, np.generic | str | int | float) or name == "covariates"
            if is_plain and value != defaults[name].default:
                described[name] = str(value)
    return described


def _describe_mask(mask: Mask) -> str:
    return digest(mask.points.tobytes() + f"{mask.cell_area}{mask.covariates.to_csv()}".encode())
