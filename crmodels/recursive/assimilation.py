"""`crmodels.assimilate`: carry a fit over to a longer study.

The weight is the ratio of the two models' whole densities at the same free variables. A likelihood
for the new occasion alone would miss that default priors and standardised columns follow the data.
"""

from collections import Counter
from typing import Any, Literal

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pytensor.graph.replace import graph_replace

from crmodels import compat
from crmodels.captures import Captures
from crmodels.draws import ThetaFunction, flat
from crmodels.errors import ModelError
from crmodels.inference.continuous import labelled
from crmodels.inference.recovery import add_abundance, as_seed, finish
from crmodels.recursive.counts import choose_counts
from crmodels.recursive.pool import check_sampled, pool_of, size_of
from crmodels.recursive.resampling import Completion, Resampler
from crmodels.recursive.stages import check_has_stages, weigh
from crmodels.recursive.table import CHUNK_SIZE, MOST_INTERPRETED, Work, rows_of
from crmodels.specification import TOTAL_PARAMETERS, added_to, specification_of

_REFIT = "Fit new_model with crmodels.sample."


def assimilate(
    idata: Any,
    model: pm.Model,
    new_model: pm.Model,
    *,
    resampler: Literal["metropolis", "importance"] = "metropolis",
    draws: int | None = None,
    chains: int | None = None,
    executor: Any = None,
    chunk_size: int = CHUNK_SIZE,
    random_seed: Any = None,
    progressbar: bool = True,
    check: bool = True,
) -> compat.Result:
    """The posterior after further occasions, or under another prior on N, without a refit.

    The two models must have the same parameters, so ``p="~ time"``, which gains one with each
    occasion, needs a refit. So does a study that has grown much; the result warns of that.

    Parameters
    ----------
    idata : InferenceData or DataTree
        Draws of `model`: stage one, or a marginal fit. After each new occasion, pass these same
        draws again.
    model, new_model : pymc.Model
        Built alike, with method "conditional" or "marginal". The data of `new_model` are the whole
        study so far, earlier occasions and newly seen animals included. Its `N_prior` and `M` may
        differ; for a prior on N with a parameter of its own, build it with "conditional".
    resampler, draws, chains, executor, chunk_size, random_seed, progressbar, check
        As in `pprb`.

    Returns
    -------
    InferenceData or DataTree
        A fit of `new_model` with `N`, and with the diagnostics that `pprb` gives.

    Examples
    --------
    >>> import crmodels as cr
    >>> old = cr.m0(cr.Captures.from_frequencies([18, 16, 6], occasions=3))
    >>> new = cr.m0(cr.Captures.from_frequencies([13, 17, 10, 3], occasions=4))
    >>> fit = cr.sample(old, random_seed=1, progressbar=False)
    >>> cr.assimilate(fit, old, new, random_seed=1, progressbar=False).posterior.attrs["n"]
    43
    """
    method, work = Resampler(resampler, draws, chains), Work(executor, chunk_size, progressbar)
    _check_alike(model, new_model)
    specification = specification_of(new_model)
    _check_extends(specification_of(model).data, specification.data)
    old, seed = pool_of(idata), as_seed(random_seed)
    method.checked_shape(old)
    check_sampled(idata, old, model)
    pool, log_weights = _carry_over(old, model, new_model, work)
    rng = np.random.default_rng([seed, 2])

    def recover(picked: xr.Dataset, index: np.ndarray, rng: np.random.Generator) -> xr.Dataset:
        result = add_abundance(compat.make_result({"posterior": picked}), new_model, rng)
        return compat.group(result, "posterior")

    stage_three: Completion = recover
    if specification.is_stage_one:
        counts = choose_counts(specification.population, "binomial", "integrate")
        pool, of_n, stage_three = weigh(pool, specification, counts, work, rng)
        log_weights = log_weights + of_n
    # Any other group describes the shorter study.
    groups = {k: x for k, x in compat.groups(idata).items() if k in ("posterior", "sample_stats")}
    return finish(method.run(groups, pool, log_weights, rng, stage_three), new_model, seed, check)


def _carry_over(
    old: xr.Dataset, model: pm.Model, new_model: pm.Model, work: Work
) -> tuple[xr.Dataset, np.ndarray]:
    """The draws with the deterministics of `new_model`, and the log ratio of densities."""
    for name in (x.name for x in model.free_RVs if x.name not in old):
        raise ModelError(f"The draws lack {name!r}. Do not leave it out of var_names.")
    free, size = {x.name: flat(old[x.name]) for x in model.free_RVs}, size_of(old)

    def graphs(values: dict[str, Any]) -> list[Any]:
        density, *recorded = _graphs_at(new_model, values)
        return [density - _graphs_at(model, values)[0], *recorded]

    ranks = {x.name: x.ndim for x in model.free_RVs}
    function = ThetaFunction(ranks, graphs, size <= MOST_INTERPRETED or not free)
    log_ratio, *columns = work.tabulate(function.over, rows_of(free), size, "Weighting draws")
    values = free | {x.name: c for x, c in zip(new_model.deterministics, columns, strict=True)}
    shape = old.sizes["chain"], old.sizes["draw"]
    by_chain = {name: x.reshape(*shape, *x.shape[1:]) for name, x in values.items()}
    return labelled(new_model, by_chain, *shape), log_ratio


def _graphs_at(model: pm.Model, values: dict[str, Any]) -> list[Any]:
    """The log density, then the deterministics, at the free variables on their natural scales."""
    at = {x: x.type.filter_variable(pt.cast(values[x.name], x.dtype)) for x in model.free_RVs}
    points = at | {x: model.rvs_to_values[x] for x in model.observed_RVs}
    terms = [pm.logp(x, point, warn_rvs=False) for x, point in points.items()]
    density = pt.stack([term.sum() for term in [*terms, *model.potentials]]).sum()
    return graph_replace([density, *model.deterministics], points, strict=False)


def _check_alike(model: pm.Model, new_model: pm.Model) -> None:
    for name, each in ("model", model), ("new_model", new_model):
        check_has_stages(specification_of(each))
        if (method := specification_of(each).method) not in ("conditional", "marginal"):
            raise ModelError(
                f"{name} has method={method!r}, whose variables belong to particular animals. "
                "Build both models with method='conditional' or 'marginal'."
            )
    before, after = _unknowns(model), _unknowns(new_model)
    if before != after:
        changes = [f"gains {x}" for x in sorted(after - before)]
        changes += [f"lacks {x}" for x in sorted(before - after)]
        raise ModelError(
            f"The draws cannot stand for the parameters of new_model, which {', '.join(changes)}. "
            "A term for each occasion or stratum does that; a trend such as '~ Time' or a "
            f"covariate does not. {_REFIT}"
        )
    # Default priors have full support. Another prior might reach where no draw can be.
    priors, new_priors = (specification_of(x).priors for x in (model, new_model))
    of_N = set(TOTAL_PARAMETERS) - set(model.named_vars)
    for name in sorted({*priors.given, *new_priors.given} - of_N):
        if priors.descriptions.get(name) != new_priors.descriptions.get(name):
            raise ModelError(
                f"priors[{name!r}] differs between model and new_model. Give both the same "
                f"priors. Or else: {_REFIT}"
            )
    terms, new_terms = (
        {x.name for x in [*each.potentials, *each.observed_RVs]} & added_to(each)
        for each in (model, new_model)
    )
    for name in sorted(terms - new_terms):
        raise ModelError(f"model has the term {name!r} and new_model does not. Extend both alike.")


def _unknowns(model: pm.Model) -> set[str]:
    """The free variables, element by element where they have labels."""
    names = set()
    for variable in model.free_RVs:
        name = variable.name.removesuffix("_standardised")
        dims = model.named_vars_to_dims.get(variable.name, ())
        labels = [label for dim in dims for label in model.coords.get(dim) or ()]
        names |= {f"{name}[{label}]" for label in labels} or {name}
    return names


def _check_extends(old: Captures, new: Captures) -> None:
    """Refuse data that do not contain the old study, such as the new occasion by itself."""
    before, after = old.sampled, new.sampled[:, : old.occasions]
    extends = list(old.strata.index) == list(new.strata.index) and before.shape == after.shape
    if extends and (extends := bool((after >= before).all())):
        if old.has_occasions and new.has_occasions:
            extends = _histories(old, before) == _histories(new, before)
        elif new.sampled.sum() == before.sum():
            extends = (old.n, old.recaptures) == (new.n, new.recaptures)
        else:
            has_fewer = (new.n_by_stratum < old.n_by_stratum).any()
            extends = not has_fewer and new.recaptures >= old.recaptures
    if not extends:
        raise ModelError(
            "The data of new_model must be the whole study so far: the strata and captures of "
            f"model, unchanged, and then the further occasions. If they were corrected: {_REFIT}"
        )


def _histories(data: Captures, sampled: np.ndarray) -> Counter:
    """How many animals had each history over the `sampled` (S, T) occasions."""
    found: dict[int, list] = {}
    for animal, t, detector, count in zip(*(x.tolist() for x in data.records), strict=True):
        stratum = data.stratum_index[animal]
        if t < sampled.shape[1] and sampled[stratum, t]:
            place = tuple(data.detectors[stratum].xy[detector]) if data.detectors else ()
            found.setdefault(animal, []).append((stratum, t, place, count))
    return Counter(frozenset(history) for history in found.values())
