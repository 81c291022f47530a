"""`crmodels.pprb`: from stage one, through the table of [n | theta], to draws of N."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pymc as pm
import xarray as xr

from crmodels import compat
from crmodels.abundance.families import as_N_prior
from crmodels.draws import Values, flat
from crmodels.errors import ModelError
from crmodels.inference.recovery import as_seed, finish, with_draws
from crmodels.recursive.counts import Counts, choose_counts, with_total
from crmodels.recursive.pool import check_sampled, pool_of, size_of
from crmodels.recursive.resampling import Completion, Resampler
from crmodels.recursive.reweighting import evaluate
from crmodels.recursive.table import (
    CHUNK_SIZE,
    MOST_INTERPRETED,
    Detectability,
    Work,
    overall,
    rows_of,
)
from crmodels.specification import Specification, specification_of
from crmodels.storage.rebuilding import model_of


def pprb(
    idata: Any,
    model: pm.Model | None = None,
    *,
    N_prior: Any = None,
    n_model: Literal["binomial", "poisson"] = "binomial",
    psi: Literal["integrate", "draw"] = "integrate",
    log_weight: Any = None,
    resampler: Literal["metropolis", "importance"] = "metropolis",
    draws: int | None = None,
    chains: int | None = None,
    executor: Any = None,
    chunk_size: int = CHUNK_SIZE,
    random_seed: Any = None,
    progressbar: bool = True,
    check: bool = True,
) -> compat.Result:
    """Assimilate n into stage one and draw N: prior-proposal recursive Bayes (Hooten et al.).

    Resampling cannot add information to a finite pool, and ArviZ's ESS and R-hat of the result do
    not know that. Read `crmodels.summary`, or the attributes below.

    Parameters
    ----------
    idata : InferenceData or DataTree
        Draws of `model` from any sampler. It is not changed.
    model : pymc.Model
        Built with ``method="conditional"``. Stage one does not depend on its `N_prior` and `M`, so
        they may differ from those of the model that was sampled.
    N_prior : optional
        A prior on N in place of the model's, in any form that a builder takes.
    n_model : {"binomial", "poisson"}
        "binomial" is the model as built: n ~ Binomial(N, p*), which for data augmentation is
        Binomial(M, psi p*). "poisson" is the paper's n ~ Poisson(M psi p*), where N may pass M.
    psi : {"integrate", "draw"}
        Integrate psi (or a Poisson prior's rate) out, or draw it from its prior as the paper does,
        which wastes most of the pool. A prior whose integral has no closed form is always drawn.
    log_weight : function or array, optional
        A further term of the log posterior in the variables of stage one, as in `reweight`.
    resampler : {"metropolis", "importance"}
        The paper's Metropolis-Hastings stage, or independent picks by weight.
    draws, chains : int, optional
        The size of the result, by default that of the pool. Every chain uses the whole pool.
        Their product is limited to 10 million, and less where a draw holds over ten numbers.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Where to compute the weights. A seed gives the same result on any, or on none.
    chunk_size : int
        The number of draws in each task.
    random_seed : int or numpy.random.Generator, optional
    progressbar : bool
    check : bool
        Run `diagnose`, keep its findings with the fit, and raise the serious ones as `CRWarning`.

    Returns
    -------
    InferenceData or DataTree
        The posterior has `N` and every variable of stage one, and the attributes
        `pprb_acceptance`, `pprb_distinct`, `pprb_pareto_k`, and as JSON by variable `pprb_ess`
        and `pprb_mcse`. The group `stage_one` holds a thinned copy of the pool.

    Examples
    --------
    >>> import crmodels as cr
    >>> model = cr.m0(cr.datasets.load("voles"), method="conditional", N_prior="uniform", M=116)
    >>> stage_one = cr.sample(model, random_seed=1, progressbar=False)
    >>> fit = cr.pprb(stage_one, model, random_seed=1, progressbar=False)
    >>> int(fit.posterior["N"].median())
    56
    """
    specification = specification_of(model := model_of(idata, model))
    check_has_stages(specification)
    if not specification.is_stage_one:
        raise ModelError(
            f"model has method={specification.method!r}, whose draws have already assimilated n. "
            "Build it with method='conditional' and sample that, or use crmodels.sample alone."
        )
    if N_prior is not None:
        model = _under_prior(model, N_prior)
        specification = specification_of(model)
    counts = choose_counts(specification.population, n_model, psi)
    method, work = Resampler(resampler, draws, chains), Work(executor, chunk_size, progressbar)
    pool, seed = pool_of(idata), as_seed(random_seed)
    method.checked_shape(pool)
    check_sampled(idata, pool, model)
    further = 0.0 if log_weight is None else evaluate(log_weight, pool, work)
    rng = np.random.default_rng([seed, 2])
    pool, log_weights, stage_three = weigh(pool, specification, counts, work, rng)
    result = method.run(compat.groups(idata), pool, log_weights + further, rng, stage_three)
    datasets = compat.groups(result)
    attrs: dict[str, str] = {"pprb_n_model": n_model, "pprb_psi": psi}
    if log_weight is not None:
        attrs["pprb_log_weight"] = "given"
    datasets["posterior"] = datasets["posterior"].assign_attrs(attrs)
    return finish(compat.make_result(datasets, {**result.attrs, **attrs}), model, seed, check)


def check_has_stages(specification: Specification) -> None:
    if not specification.observation.is_integrable:
        raise ModelError(
            f"Under {specification.observation} the animals are not independent, so the fit cannot "
            "be split into stages. Fit all the data at once with crmodels.sample."
        )


def weigh(
    pool: xr.Dataset,
    specification: Specification,
    counts: Counts,
    work: Work,
    rng: np.random.Generator,
) -> tuple[xr.Dataset, np.ndarray, Completion]:
    """The pool with any psi drawn for it, its log [n | theta], and the stage that draws N."""
    size, shape = size_of(pool), (pool.sizes["chain"], pool.sizes["draw"])
    # Everything random happens here and not on workers, so a seed fixes the result.
    proposed = counts.propose(size, rng)
    pool = pool.assign(
        {name: (("chain", "draw"), x.reshape(shape)) for name, x in proposed.items()}
    )
    values, names = specification.values(pool) | proposed, list(proposed)
    # p* is the costly part, and stage one has recorded it unless var_names left it out.
    name = "p_detect_stratum" if specification.population.is_stratified else "p_detect"
    detectability: Callable[[Values, int], list[np.ndarray]] = _recorded
    if name in pool and pool[name].dtype == np.float64:
        values["p_detect"] = flat(pool[name]).reshape(size, -1)
    else:
        detectability = Detectability(specification, specification.observation, size)

    def table(chunk: Values, rows: int) -> list[np.ndarray]:
        log_detect, log_miss = detectability(chunk, rows)
        seen, missed = overall(chunk, log_detect), overall(chunk, log_miss)
        own = {name: chunk[name] for name in names}
        return [counts.log_weight(seen, missed, own, size <= MOST_INTERPRETED), np.exp(log_detect)]

    log_weights, p_detect = work.tabulate(table, rows_of(values), size, "Computing [n | theta]")
    stated = replace(specification, population=counts.stated)

    def stage_three(draws: xr.Dataset, index: np.ndarray, rng: np.random.Generator) -> xr.Dataset:
        picked = {name: array[index] for name, array in values.items()}
        added, own = counts.draw(picked, p_detect[index], rng)
        added["p_detect"] = (picked.get("pi", 1.0) * p_detect[index]).sum(axis=1)
        return with_draws(draws, stated, picked | own, added, rng)

    return pool, log_weights, stage_three


def _recorded(chunk: Values, rows: int) -> list[np.ndarray]:
    p_detect = chunk["p_detect"]
    return [np.log(p_detect), np.log(np.maximum(1 - p_detect, 1e-300))]


def _under_prior(model: pm.Model, N_prior: Any) -> pm.Model:
    """A twin of `model`, sharing its variables, with another prior on N."""
    specification, total = specification_of(model), as_N_prior(N_prior)
    M = specification.population.M
    is_proper = total.tail >= 1 or specification.observation.is_proper(
        specification.priors, total.tail
    )
    if M is None and (total.needs_M or not is_proper):
        raise ModelError(
            f"N_prior={total} needs a bound on N for these data and this model. Build the model "
            "again with M, and pass it with the same draws."
        )
    twin = object.__new__(type(model))  # copy.copy would clone every variable
    vars(twin).update(vars(model))
    call = specification.rebuild
    if call is not None:
        call = replace(call, arguments={**call.arguments, "N_prior": N_prior})
    twin.crmodels = replace(
        specification, population=with_total(specification.population, total, M), rebuild=call
    )
    return twin
