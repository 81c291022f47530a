"""The posterior of a model's parameters alone, whichever formulation the model has."""

from collections.abc import Sequence

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from crmodels.formulations.conditional import log_conditional
from crmodels.specification import Specification, specifications_of


def terms_involving(
    model: pm.Model, variables: Sequence[TensorVariable], known: Sequence[TensorVariable]
) -> list[TensorVariable]:
    """The model's variables and potentials, `known` ones aside, that depend on `variables`."""

    def parents(term: TensorVariable) -> set[TensorVariable]:
        return set(ancestors(term.owner.inputs if term.owner else [], blockers=model.basic_RVs))

    terms = [term for term in [*model.basic_RVs, *model.potentials] if term not in known]
    return [term for term in terms if term in variables or not parents(term).isdisjoint(variables)]


def likelihood_terms(model: pm.Model, specification: Specification) -> list[TensorVariable]:
    """The variables and potentials that the marginal likelihood stands for."""
    return specification.latent.terms if specification.latent else specification.data_terms


def added_on_state(model: pm.Model, specification: Specification) -> list[TensorVariable]:
    """A user's terms that depend on N, z or an effect, which cannot then be summed out."""
    own = likelihood_terms(model, specification)
    return terms_involving(model, [x for x in model.free_RVs if x in own], own)


def log_collapsed(
    model: pm.Model, specification: Specification, given_n: bool = False
) -> TensorVariable:
    """The log posterior with the latent state summed out, leaving out `added_on_state`."""
    skipped = [*likelihood_terms(model, specification), *added_on_state(model, specification)]
    terms = [x for x in [*model.basic_RVs, *model.potentials] if x not in skipped]
    if given_n:
        marginal = log_conditional(specification, specification.theta)
    else:
        marginal = specification.log_marginal(specification.theta)
    (marginal,) = model.replace_rvs_by_values([pt.as_tensor(marginal)])
    return marginal + log_posterior(model, terms)


def log_posterior(model: pm.Model, terms: Sequence[TensorVariable] | None = None) -> TensorVariable:
    """`model.logp(terms)` up to a constant, without going through the animals one by one."""
    rest, direct = [*model.basic_RVs, *model.potentials] if terms is None else list(terms), []
    for specification in specifications_of(model):
        if all(x in rest for x in specification.data_terms):
            rest = [x for x in rest if x not in specification.data_terms]
            direct.append(specification.log_data)
    return pt.add(model.logp(rest) if rest else np.float64(0), *model.replace_rvs_by_values(direct))
