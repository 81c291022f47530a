"""From a model, or any copy of it, to its specification."""

from dataclasses import replace

import numpy as np
import pymc as pm
from pytensor.graph import Constant
from pytensor.tensor import TensorVariable

from crmodels import compat
from crmodels.errors import ModelError
from crmodels.observation import Observation
from crmodels.specification.call import BuilderCall
from crmodels.specification.captures import CAPTURES, OTHER_DATA, is_captures
from crmodels.specification.model import Specification
from crmodels.variables import fixed_value


def specifications_of(model: pm.Model | None) -> list[Specification]:
    """One for each builder's model within `model`, by default that of the current context."""
    model = pm.Model.get_context(error_if_none=False) if model is None else model
    found = []
    if isinstance(model, pm.Model):
        compat.keep_observed_once(root := model.root)
        found = [_specification(root, x) for x in root.observed_RVs if is_captures(x)]
    if not found:
        raise ModelError(
            "This needs the model that a crmodels builder returned, or a copy in which `captures` "
            "is still observed. To put a builder's model inside your own, give it a name=."
        )
    return found


def specification_of(model: pm.Model | None) -> Specification:
    """That of the builder's model that has no `name`."""
    found = specifications_of(model)
    if unnamed := [x for x in found if not x.prefix]:
        return unnamed[0]
    raise ModelError(
        f"This takes one builder's model, and here that has a name ({_listed(found)}). Pass "
        f"crmodels.part(model, {found[0].part!r}), and likewise that part of the fit."
    )


def specification_named(model: pm.Model, name: str) -> Specification:
    found = specifications_of(model)
    if own := [x for x in found if x.part == name]:
        return own[0]
    raise ModelError(f"The model has no part {name!r}. It has: {_listed(found)}.")


def added_to(model: pm.Model) -> set[str]:
    """The names of what a user added to a builder's model, or replaced in it."""
    specification = specification_of(model)
    own = specification.names - specification.altered
    return set(model.named_vars) - own | {CAPTURES} & specification.altered


def keep_call(model: pm.Model, call: BuilderCall) -> None:
    """Leave the builder's call on a new model, and on all copies to come."""
    captures = model.crmodels.variables[CAPTURES]
    model.crmodels.rebuild = captures.owner.op.blueprint.unbound.rebuild = call


def _listed(found: list[Specification]) -> str:
    return ", ".join(repr(x.part) for x in found)


def _specification(model: pm.Model, captures: TensorVariable) -> Specification:
    prefix, op = captures.name.removesuffix(CAPTURES), captures.owner.op
    value = model.rvs_to_values[captures]
    is_same = np.array_equal(np.asarray(fixed_value(value)), op.observed)
    if not is_same and not isinstance(value, Constant):
        raise ModelError(OTHER_DATA)
    specification = vars(model).get("crmodels")
    if not isinstance(specification, Specification) or specification.prefix != prefix:
        specification = op.blueprint.bind(model, prefix)
        if not is_same:
            specification = _for_observation(specification, op.observation_of(value.data))
        if not prefix:
            model.crmodels = specification
    results = {"N", "N_stratum", *["density"] * (specification.areas is not None)}
    if taken := sorted(x for x in results - specification.names if prefix + x in model.named_vars):
        raise ModelError(
            f"A variable {prefix + taken[0]!r} was added to the model, but that is the name of one "
            "of its results, and would not affect it. Rename it. The prior on N is set by N_prior, "
            "and method='count_prior' gives an N on which your own terms can depend."
        )
    return specification


def _for_observation(specification: Specification, observation: Observation) -> Specification:
    other = replace(specification, observation=observation, unseen=observation)
    other.check_proper()
    return replace(
        other, log_data=other.log_marginal(other.theta), altered=other.altered | {CAPTURES}
    )
