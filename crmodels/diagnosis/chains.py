"""Checks of the sampler."""

from collections.abc import Iterator

import numpy as np

from crmodels.diagnosis import animals, mixing
from crmodels.findings import Finding
from crmodels.specification import Fit

_MOST_ELEMENTS = 60  # of one variable; a longer one is a function of those checked, or an effect


def convergence(fit: Fit) -> Iterator[Finding]:
    posterior = fit.posterior
    if posterior.sizes["draw"] >= 4:
        yield from animals.added_terms(fit)
    if "pprb_ess" in posterior.attrs:
        return  # resampled chains look better than their pool is; `pool.coverage` judges them
    size = posterior.sizes["chain"] * posterior.sizes["draw"]
    nuisance = fit.specification.observation.nuisance
    wanted = {"N", *(x.name for key, x in fit.specification.theta.items() if key not in nuisance)}
    wanted |= {"p_detect", "p_list"} if nuisance else set()
    names = [
        x for x in posterior.data_vars if x in wanted and posterior[x].size <= _MOST_ELEMENTS * size
    ]
    draws = posterior[[name for name in names if posterior[name].min() < posterior[name].max()]]
    if not draws.data_vars:
        return
    longer = "Run longer chains, with more draws and tune"
    # These are the only checks that such chains have weighed every mode.
    is_own = fit.specification.observation.has_sampler and "graph" not in posterior
    if is_own:
        longer += " or more sweeps"
    if fit.specification.latent:
        longer += " or more sweeps"
        longer += ", or use method='marginal'" * fit.specification.observation.is_integrable
    longer += "."
    if posterior.sizes["draw"] < 4:
        yield Finding("low_ess", True, f"There are only {size} draws.", longer)
        return
    arrays = {
        name: mixing.as_elements(x.transpose("chain", "draw", ...).to_numpy())
        for name, x in draws.data_vars.items()
    }
    arrays = {name: x for name, x in arrays.items() if x.size}
    if not (ess := {name: float(mixing.bulk_ess(x).min()) for name, x in arrays.items()}):
        return
    has_chains = posterior.sizes["chain"] > 1
    r_hat = {
        name: float(np.fmax.reduce(mixing.r_hat(x))) for name, x in arrays.items() if has_chains
    }
    # A rare value of N in one chain alone makes its R-hat undefined, and says nothing.
    r_hat = {name: value for name, value in r_hat.items() if value > 1.01}
    if r_hat:
        name = max(r_hat, key=r_hat.__getitem__)
        message = f"The chains disagree: R-hat of {name} is {r_hat[name]:.3f}, above 1.01."
        yield Finding("r_hat", r_hat[name] > (1.02 if is_own else 1.05), message, longer)
    if (least := ess[name := min(ess, key=ess.__getitem__)]) < 400:
        message = f"The draws of {name} are worth {least:.0f} independent ones; intervals need 400."
        yield Finding("low_ess", least < (200 if is_own else 100), message, longer)
    elif (reached := posterior.attrs.get("ess_reached", 0)) < posterior.attrs.get("ess_wanted", 0):
        message = f"Sampling stopped at its cap, with an ESS of {reached:,.0f}."
        yield Finding("low_ess", False, message, "Raise max_draws.")


def divergences(fit: Fit) -> Iterator[Finding]:
    stats = fit.groups.get("sample_stats")
    if stats is None or "diverging" not in stats or not (count := int(stats["diverging"].sum())):
        return
    size = stats.sizes["chain"] * stats.sizes["draw"]
    yield Finding(
        "divergences",
        count > size / 500,
        f"{count} of {size} draws diverged, so NUTS may have missed a tail of the posterior.",
        "Sample with target_accept=0.99, or make the vaguest prior more informative.",
    )


def frozen(fit: Fit) -> Iterator[Finding]:
    """A sampled N that stays put in some chain, although it should often have moved."""
    n, M, posterior = fit.specification.population.n, fit.specification.population.M, fit.posterior
    if fit.N is None or "N" not in fit.model.named_vars or n == M:
        return
    N = posterior["N"]
    stuck = (N.min("draw") == N.max("draw")).to_numpy()
    if "p_detect" in posterior:
        # With N = n and nearly certain detection, staying put is right.
        missed = (n * (1 - posterior["p_detect"])).sum("draw").to_numpy()
        stuck &= (missed > 30) | (N.max("draw") > n).to_numpy()
    if stuck.any() and posterior.sizes["draw"] >= 20:
        chain = int(np.argmax(stuck))
        yield Finding(
            "frozen",
            True,
            f"N never moved from {int(N[chain, 0])} in chain {chain}, so it was not sampled.",
            "Let crmodels.sample or a bare pm.sample choose the steps for N and z, and check that "
            "no term added to the model pins them.",
        )
