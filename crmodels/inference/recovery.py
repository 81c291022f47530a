"""Draw N, and what follows from it, for each draw of the parameters."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from crmodels import compat
from crmodels.diagnosis.alerts import warn_of
from crmodels.diagnosis.checks import diagnose_one
from crmodels.draws import flat
from crmodels.errors import CRWarning, ModelError
from crmodels.findings import Finding, Findings
from crmodels.observation import Sampled
from crmodels.specification import Specification, specification_of, specifications_of
from crmodels.specification.matching import check_belongs, p_detect_at
from crmodels.specification.parts import fit_part, part, with_part
from crmodels.storage.attributes import describe
from crmodels.storage.calls import StoredCall
from crmodels.storage.model_data import data_groups
from crmodels.storage.rebuilding import model_of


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
    rng = np.random.default_rng(seed := as_seed(random_seed))

    def recovered(own: Any, own_model: pm.Model) -> Any:
        if (specification := specification_of(own_model)).is_stage_one:
            raise ModelError(
                "method='conditional' is only stage one, which has not seen n. Get N from "
                "crmodels.pprb(idata, model)."
            )
        check_belongs(own, specification)
        return finish(add_abundance(own, own_model, rng), own_model, seed)

    if "part" in compat.group(idata, "posterior").attrs:
        return recovered(idata, model_of(idata, model))
    return in_each_part(recovered, idata, model)


def in_each_part(step: Callable[[Any, pm.Model], Any], idata: Any, model: pm.Model | None) -> Any:
    """Finish the fit of each builder within a model. One without a name comes last."""
    names = sorted((x.part for x in specifications_of(model)), key=lambda name: not name)
    whole = pm.modelcontext(model).root
    for name in names:
        if name:
            idata = with_part(idata, name, step(fit_part(idata, name), part(whole, name)))
        else:
            idata = step(idata, whole)
    return idata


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
    if (observation := specification.observation).yields:
        sizes = draws["N_stratum"] if "N_stratum" in draws else draws["N"][:, None]
        own = {name: values[name] for name in specification.detection}
        sampled = _sampled(posterior, specification)
        unseen = sizes - specification.data.n_by_stratum
        draws = draws | observation.draw_yields(own, unseen, sampled, rng)
        dims = {dim for own in observation.yields.values() for dim in own}
        posterior = posterior.assign_coords({x: observation.coords[x] for x in dims - {"stratum"}})
    shape, added = (posterior.sizes["chain"], posterior.sizes["draw"]), {}
    for name in sorted(draws, key=lambda name: name != "N"):
        array = np.array(draws[name]).reshape(*shape, *draws[name].shape[1:])
        own_dims = specification.yields.get(name, ("stratum",)[: array.ndim - 2])
        added[name] = (("chain", "draw", *own_dims), array)
    if specification.population.is_stratified:
        posterior = posterior.assign_coords(stratum=np.array(list(specification.data.strata.index)))
    # Some samplers also return the variables on their unconstrained scales.
    kept = [x for x in posterior.data_vars if x not in added and not str(x).endswith("__")]
    result = posterior.assign(added)[[*added, *kept]]
    if areas is not None:
        for name in {"density", "density_stratum", "density_expected"} & set(added):
            result[name].attrs["units"] = f"per {areas.unit}"
    return result


def _sampled(posterior: xr.Dataset, specification: Specification) -> Sampled | None:
    """The draws of single animals, if the formulation has them and `var_names` kept them."""
    latent, data = specification.latent, specification.data
    if latent is None or not latent.effects:
        return None
    names = [*latent.effects, *["z"] * (latent.slots > data.n)]
    if any(name not in posterior for name in names):
        return None
    effects = {name: flat(posterior[name]) for name in names}
    shape = len(effects[names[0]]), latent.slots
    real = effects.pop("z", np.ones(shape)) == 1
    stratum = effects.pop("g", np.broadcast_to(np.resize(data.stratum_index, shape[1]), shape))
    case = len(specification.observation.group_counts) + stratum
    case[:, : data.n] = specification.observation.group
    return Sampled(real, stratum, case, effects)


def finish(idata: Any, model: pm.Model, seed: int, check: bool = True) -> Any:
    """Record the data, what was fitted and what `diagnose` finds, and warn of what is serious."""
    datasets, attrs = compat.groups(idata), describe(specification_of(model), seed)
    datasets |= {name: x for name, x in data_groups(model).items() if name not in datasets}
    if check:
        described = datasets["posterior"].assign_attrs(attrs)
        findings = _findings(compat.make_result(datasets | {"posterior": described}), model)
        attrs["findings"] = findings.to_json()
        warn_of(findings, described.attrs)
    datasets["posterior"] = datasets["posterior"].assign_attrs(attrs)
    return StoredCall.of_model(model).attach(compat.make_result(datasets, {**idata.attrs, **attrs}))


def _findings(idata: Any, model: pm.Model) -> Findings:
    try:
        return diagnose_one(idata, model)
    except CRWarning:  # the user has asked for warnings to be errors
        raise
    except (Exception, KeyboardInterrupt) as error:  # it must not cost the draws
        message = f"The checks did not finish ({type(error).__name__}: {error})."
        remedy = "Run crmodels.diagnose(idata, model) before you use this fit."
        return Findings([Finding("not_checked", True, message, remedy)])
