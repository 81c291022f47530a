"""Prior and posterior predictive studies, in the groups where ArviZ looks for them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from crmodels import compat
from crmodels.arguments import whole
from crmodels.checking.tallies import Tallies
from crmodels.inference.continuous import labelled
from crmodels.inference.recovery import as_seed
from crmodels.simulation.planning import Plan
from crmodels.simulation.replicates import MOST_STUDIES, repeat_study, replicates, thinned
from crmodels.simulation.simulator import truth_of
from crmodels.specification import specification_of
from crmodels.storage.groups import without_captures
from crmodels.storage.rebuilding import model_of


def prior_predictive(
    model: pm.Model | Plan,
    values: Mapping[str, Any] | None = None,
    *,
    draws: int = 500,
    random_seed: Any = None,
) -> compat.Result:
    """See what studies the priors expect.

    Jeffreys' prior on N cannot be drawn from without M: hold N fixed through `values`.

    Parameters
    ----------
    model : pymc.Model or Plan
    values : dict, optional
        What to hold fixed, as in `simulate`.
    draws : int
    random_seed : int or numpy.random.Generator, optional

    Returns
    -------
    InferenceData or DataTree
        `prior` has N and the parameters. `prior_predictive` and `observed_data` have `n` and the
        counts that `goodness_of_fit` compares.

    Examples
    --------
    >>> import crmodels as cr
    >>> model = cr.m0(cr.datasets.load("voles"))
    >>> result = cr.checking.prior_predictive(model, {"N": 60}, draws=20)
    >>> result.prior_predictive["frequencies"].shape
    (1, 20, 5)
    """
    draws = whole(
        draws, "draws", 1, MOST_STUDIES, "Each is a whole simulated study: ask for fewer."
    )
    truth, rng = truth_of(model, values, True), np.random.default_rng(as_seed(random_seed))
    specification, tallies = truth.specification, Tallies(truth.specification)
    states = [truth.draw(rng) for _ in range(draws)]
    counts = tallies.of(
        repeat_study(specification, x.values, x.sizes, truth.loss, rng).data for x in states
    )
    drawn = {name: np.array([[x.truth[name] for x in states]]) for name in states[0].truth}
    by_stratum = drawn.keys() & {"N_stratum", "pi", "stratum_noise"}
    prior = labelled(truth.model, {k: drawn[k] for k in drawn if k not in by_stratum}, 1, draws)
    for name in sorted(by_stratum):
        prior[name] = xr.DataArray(
            drawn[name], {"stratum": tallies.coords["stratum"]}, ("chain", "draw", "stratum")
        )
    groups = {"prior": prior, "prior_predictive": _by_chain(counts, prior)}
    if not isinstance(model, Plan):
        groups["observed_data"] = tallies.observed()
    return compat.make_result(groups)


def posterior_predictive(
    idata: Any, model: pm.Model | None = None, *, draws: int = 500, random_seed: Any = None
) -> compat.Result:
    """Add counts from studies simulated at the draws of a fit.

    Parameters
    ----------
    idata : InferenceData or DataTree
        It is not changed.
    model : pymc.Model, optional
        The model that was sampled. By default it is built again from the fit.
    draws : int
        The number of studies. Their `chain` and `draw` labels are those of the draws used.
    random_seed : int or numpy.random.Generator, optional

    Returns
    -------
    InferenceData or DataTree
        The fit, with `n` and the counts that `goodness_of_fit` compares in the groups
        `posterior_predictive` and `observed_data`.

    Examples
    --------
    >>> import crmodels as cr
    >>> model = cr.m0(cr.datasets.load("voles"))
    >>> fit = cr.sample(model, random_seed=1, progressbar=False)
    >>> cr.checking.posterior_predictive(fit, model, draws=40).posterior_predictive["n"].shape
    (4, 10)
    """
    specification = specification_of(model_of(idata, model))
    posterior, tallies = thinned(idata, specification, draws), Tallies(specification)
    counts = tallies.of(
        replicates(specification, posterior, np.random.default_rng(as_seed(random_seed)))
    )
    groups = compat.groups(idata)
    groups["posterior_predictive"] = _by_chain(counts, posterior)
    # An extended model may have observed variables of its own. ArviZ would look for replicates of
    # `captures`, which studies of other sizes cannot give.
    observed = without_captures(groups.get("observed_data", xr.Dataset()))
    groups["observed_data"] = observed.assign(tallies.observed())
    return compat.make_result(groups, idata.attrs)


def _by_chain(counts: xr.Dataset, like: xr.Dataset) -> xr.Dataset:
    shape = like.sizes["chain"], like.sizes["draw"]
    variables = {
        name: (("chain", "draw", *x.dims[1:]), x.to_numpy().reshape(*shape, *x.shape[1:]))
        for name, x in counts.data_vars.items()
    }
    return xr.Dataset(variables, {"chain": like["chain"], "draw": like["draw"], **counts.coords})
