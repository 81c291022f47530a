"""Draw N, and what follows from it, for each draw of the parameters."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from crmodels import compat
from crmodels.diagnosis import diagnose
from crmodels.diagnosis.alerts import warn_of
from crmodels.draws import flat
from crmodels.errors import ModelError
from crmodels.specification import Specification, specification_of
from crmodels.specification.matching import check_belongs, p_detect_at
from crmodels.storage.attributes import describe
from crmodels.storage.calls import StoredCall


def recover_abundance(
    idata: Any, model: pm.Model | None = None, *, random_seed: Any = None
) -> compat.Result:
    """Add N to draws from any sampler, by drawing it from its exact conditional.

    Parameters
    ----------
    idata : InferenceData or DataTree
        Draws of `model`, as `pm.sample` returns them. It is not changed.
    model : pymc.Model
    random_seed : int or numpy.random.Generator, optional

    Returns
    -------
    InferenceData or DataTree
        With `N` and `p_detect`; `N_stratum` if there are strata; and `density` if there is an
        area. An N that was sampled is kept. Serious findings are raised as warnings.

    Examples
    --------
    >>> import crmodels as cr, pymc as pm
    >>> model = cr.m0(cr.datasets.load("voles"))
    >>> draws = pm.sample(model=model, nuts_sampler="nutpie", progressbar=False)  # doctest: +SKIP
    >>> cr.recover_abundance(draws, model).posterior["N"].median().item()  # doctest: +SKIP
    56.0
    """
    model = pm.modelcontext(model)
    specification = specification_of(model)
    if specification.is_stage_one:
        raise ModelError(
            "method='conditional' is only stage one, which has not seen n. Get N from "
            "crmodels.pprb(idata, model)."
        )
    check_belongs(idata, specification)
    seed = as_seed(random_seed)
    return finish(add_abundance(idata, model, np.random.default_rng(seed)), model, seed)


def as_seed(random_seed: Any) -> int:
    """One whole number from any form of seed, so that a fit can record it."""
    if isinstance(random_seed, int | np.integer) and 0 <= random_seed < 2**63:
        return int(random_seed)
    if isinstance(random_seed, np.random.RandomState):
        return int(random_seed.randint(2**31))
    try:
        return int(np.random.default_rng(random_seed).integers(2**31))
    except (TypeError, ValueError):
        raise ModelError(
            f"random_seed must be a whole number from 0 or a NumPy Generator, not {random_seed!r}."
        ) from None


def add_abundance(idata: Any, model: pm.Model, rng: np.random.Generator) -> Any:
    """`idata` with N and its relatives in the posterior."""
    specification, datasets = specification_of(model), compat.groups(idata)
    posterior, population = datasets["posterior"], specification.population
    if not specification.yields:
        unconstrained = [x for x in posterior.data_vars if str(x).endswith("__")]
        datasets["posterior"] = posterior.drop_vars(unconstrained)
        return compat.make_result(datasets, idata.attrs)
    values, size = (
        specification.values(posterior),
        posterior.sizes["chain"] * posterior.sizes["draw"],
    )
    name = "p_detect_stratum" if population.is_stratified else "p_detect"
    if name in posterior:
        p_detect = flat(posterior[name]).reshape(size, -1)
    else:
        p_detect = p_detect_at(specification, values, size)
    draws = {"p_detect": (values.get("pi", 1.0) * p_detect).sum(axis=1)}
    if population.yields.keys().isdisjoint(model.named_vars):
        draws |= population.draw(values, p_detect, rng)
    else:
        for sampled in population.yields.keys() & model.named_vars.keys():
            if sampled not in posterior:
                raise ModelError(f"The draws lack {sampled!r}. Do not leave it out of var_names.")
            draws[sampled] = flat(posterior[sampled])
        if "N_stratum" not in draws:
            draws |= population.allocate(values, p_detect, draws["N"] - population.n, rng)
    datasets["posterior"] = with_draws(posterior, specification, values, draws, rng)
    return compat.make_result(datasets, idata.attrs)


def with_draws(
    posterior: xr.Dataset,
    specification: Specification,
    values: Mapping[str, np.ndarray],
    draws: dict[str, np.ndarray],
    rng: np.random.Generator,
) -> xr.Dataset:
    """`posterior` with flat `draws` of N (and the like) put first, and the densities they give."""
    if (areas := specification.areas) is not None:
        draws = draws | specification.population.expected(values, draws["N"], rng)
        draws["density"] = draws["N"] / areas.by_stratum.sum()
        if "N_stratum" in draws:
            draws["density_stratum"] = draws["N_stratum"] / areas.by_stratum
        if (expected := draws.get("N_expected", values.get("N_expected"))) is not None:
            draws["density_expected"] = expected / areas.by_stratum.sum()
    shape, added = (posterior.sizes["chain"], posterior.sizes["draw"]), {}
    for name in sorted(draws, key=lambda name: name != "N"):
        array = np.array(draws[name]).reshape(*shape, *draws[name].shape[1:])
        dims = specification.yields.get(name, ("stratum",)[: array.ndim - 2])
        added[name] = (("chain", "draw", *dims), array)
    if specification.population.is_stratified:
        posterior = posterior.assign_coords(stratum=np.array(list(specification.data.strata.index)))
    # Some samplers also return the variables on their unconstrained scales.
    kept = [x for x in posterior.data_vars if x not in added and not str(x).endswith("__")]
    result = posterior.assign(added)[[*added, *kept]]
    if areas is not None:
        for name in {"density", "density_stratum", "density_expected"} & set(added):
            result[name].attrs["units"] = f"per {areas.unit}"
    return result


def finish(idata: Any, model: pm.Model, seed: int, check: bool = True) -> Any:
    """Record the data, what was fitted and what `diagnose` finds, and warn of what is serious."""
    datasets, attrs = compat.groups(idata), describe(specification_of(model), seed)
    if check:
        findings = diagnose(idata, model)
        attrs["findings"] = findings.to_json()
        warn_of(findings, attrs)
    datasets["posterior"] = datasets["posterior"].assign_attrs(attrs)
    return StoredCall.of_model(model).attach(compat.make_result(datasets, {**idata.attrs, **attrs}))
