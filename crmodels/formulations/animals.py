"""Variables for single animals, shared by the formulations that sample any."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from crmodels.errors import ModelError
from crmodels.formulations.count import Count
from crmodels.formulations.data import observe
from crmodels.kernels.data import as_data
from crmodels.specification import TOTAL_PARAMETERS, Latent, Specification

JOINT, COMPLETE = "joint_likelihood", "complete_likelihood"


def sampled_by(variable: TensorVariable, step: str, specification: Specification) -> TensorVariable:
    """Mark a variable for one of our step methods, which claims it from `pm.sample`."""
    variable.tag.crmodels_step = step if specification.observation.joint is None else "joint_sweep"
    return variable


def add_animals(specification: Specification, slots: int) -> Latent:
    """Give effects to `slots` animals, all real for now, of which the first n are those seen."""
    observation, data, theta = specification.observation, specification.data, specification.theta
    model, n, G = pm.modelcontext(None), len(observation.group), len(observation.group_counts)
    ids, prefix, joint = (
        list(data.ids if observation.joint is None else observation.joint.ids),
        "unseen_",
        observation.joint,
    )
    while any(name.startswith(prefix) for name in ids):
        prefix = "_" + prefix
    model.add_coord("animal", ids + [f"{prefix}{i}" for i in range(1, slots - n + 1)])
    is_seen, effects, terms = np.arange(slots) < n, {}, []
    case = as_data(np.r_[observation.group, np.full(slots - n, G)])
    has_unseen = specification.method not in ("semi_complete", "conditional_effects")
    if has_unseen and specification.population.is_stratified:
        # The unseen start spread over the strata, as the seen are.
        strata = data.stratum_index
        if joint is not None:
            strata = np.r_[joint.stratum, np.resize(np.arange(len(data.strata)), slots - n)]
        known = np.resize(strata, slots)
        g = effects["g"] = pm.Categorical("g", theta["pi"], dims="animal", initval=known)
        case = pt.switch(as_data(is_seen), case, G + g)
        misplaced = (as_data(is_seen) & pt.neq(g, as_data(known))).any()
        terms.append(pm.Potential("strata_of_seen", pt.switch(misplaced, -np.inf, 0.0)))
    centre = () if observation.geography is None else observation.geography.centre_effects
    for name, prior in observation.effect_distributions(theta, case).items():
        scale = {"default_transform": None} if name in centre else {}
        prior = change_dist_size(prior, (slots,))
        effects[name] = model.register_rv(prior, name, dims=("animal",), **scale)
    for name, (value, dims) in observation.describe_effects(case, effects).items():
        pm.Deterministic(name, value, dims=("animal", *dims))
    # NUTS serves the seen animals' standardised effects well, but not M of them, nor effects that
    # are tied to the parameters of their own prior.
    tied = not set(model.free_RVs).isdisjoint(
        ancestors(x for e in effects.values() for x in e.owner.inputs)
    )
    if has_unseen or tied or any(effect.dtype == "int64" for effect in effects.values()):
        for effect in effects.values():
            sampled_by(effect, "effects", specification)
    log_likelihood = observation.log_history_given(theta, case, effects)
    real = as_data(np.ones(slots, dtype=np.int64))
    latent = Latent(slots, case, effects, log_likelihood, [*terms, *effects.values()], real)
    specification.latent = latent
    return latent


def add_captures(specification: Specification, latent: Latent, real: TensorVariable) -> None:
    """The likelihood of a super-population: real animals have their histories, and others none."""
    latent.real = real
    all_seen_are_real = real[: specification.population.n].all()
    total = pt.switch(all_seen_are_real, (real * latent.log_likelihood).sum(), -np.inf)
    latent.terms += observe(specification, total, COMPLETE)
    joint = specification.observation.log_joint(
        specification.theta, latent.case, latent.effects, real
    )
    if joint is not None:
        # It is not among the terms that the steps know, so they accept their updates by its ratio.
        latent.joint = pm.Potential(JOINT, joint)
    if "marked" in latent.effects and specification.observation.joint is not None:
        pm.Deterministic("N_marked", (real * latent.effects["marked"]).sum())
    if "g" in latent.effects:
        sizes = as_data(np.zeros(len(specification.data.strata), dtype=np.int64))
        pm.Deterministic("N_stratum", sizes[latent.effects["g"]].inc(real), dims="stratum")


def add_N(specification: Specification, step: str) -> TensorVariable:
    """N as a variable with the model's prior."""
    population, theta = specification.population, specification.theta
    names = [name for name in TOTAL_PARAMETERS if name in theta]
    prior = Count(population.total, names, population.M).of(*(theta[name] for name in names))
    N = pm.modelcontext(None).register_rv(prior, "N", initval=starting_N(specification))
    return sampled_by(N, step, specification)


def log_arrangements(N: TensorVariable, n: int) -> TensorVariable:
    """log N! / (N - n)!, the ways in which the seen can be found among N."""
    N = pt.cast(N, "float64")
    unseen = N - as_data(n, "float64")
    return pt.switch(
        unseen >= 0, pt.gammaln(N + 1) - pt.gammaln(pt.maximum(unseen, 0) + 1), -np.inf
    )


def starting_N(specification: Specification) -> int:
    n, M = specification.population.n, specification.population.M
    guess = round(specification.observation.guess_N())
    return guess if M is None else max(min(guess, (n + M) // 2), 1)


def super_population(specification: Specification) -> int:
    """M, which these formulations cannot do without."""
    if specification.population.M is None:
        raise ModelError(missing_M(specification, f"method={specification.method!r}"))
    return specification.population.M


def missing_M(specification: Specification, what: str) -> str:
    guess = 3 * specification.observation.guess_N() + 20
    suggestion = int(np.ceil(guess / (unit := 10 ** int(np.log10(guess) - 1))) * unit)
    return (
        f"{what} needs M, an upper bound on N well above its posterior. With "
        f"{specification.data.n} animals seen, try M={suggestion}."
    )
