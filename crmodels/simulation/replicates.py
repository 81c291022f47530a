"""Repeat a study: at given parameter values, or at the draws of a fit."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr
from scipy import stats
from scipy.special import softmax

from crmodels import compat
from crmodels.arguments import whole
from crmodels.captures import Captures, regroup
from crmodels.captures.records import run_starts
from crmodels.draws import each_draw, flat
from crmodels.errors import ModelError
from crmodels.observation.base import Simulated
from crmodels.observation.replicates import loss_rates
from crmodels.specification import Specification
from crmodels.specification.matching import check_belongs

MOST_ANIMALS = 5_000_000
MOST_STUDIES = 1_000_000


def repeat_study(
    specification: Specification,
    values: Mapping[str, Any],
    sizes: np.ndarray,
    loss: np.ndarray,
    rng: np.random.Generator,
) -> Simulated:
    """One study of strata of these `sizes`, with a (T,) chance of `loss` at each capture."""
    _check_countable(sizes.sum())
    data, animals = specification.observation.simulate(values, sizes, rng)
    if loss.any() and data.n:
        data = _with_losses(data, loss, rng)
        if "last_period" in animals:
            lost = np.flatnonzero(animals["seen"])[data.lost]
            animals["last_period"][lost] = data.periods[data.last_occasion[data.lost] - 1] + 1
    return Simulated(data, animals)


def _check_countable(N: float) -> None:
    if N > MOST_ANIMALS:
        raise ModelError(
            f"N is {N:,.0f} in one draw, and at most {MOST_ANIMALS:,} animals can be "
            "simulated. Give a smaller N, set M, or make the priors more informative."
        )


def _with_losses(data: Captures, loss: np.ndarray, rng: np.random.Generator) -> Captures:
    # No capture depends on a later one, so cutting a history short is the same as ending it there.
    records = data.records
    caught = records.take(run_starts(records.animal, records.occasion))
    fatal = caught.take(rng.random(len(caught.animal)) < loss[caught.occasion])
    last = np.full(data.n, data.occasions)
    np.minimum.at(last, fatal.animal, fatal.occasion)
    return Captures._of(regroup.ended(data, last))


def posterior_of(idata: Any, specification: Specification) -> xr.Dataset:
    """The posterior of a fit, which must be this model's."""
    check_belongs(idata, specification)
    return compat.group(idata, "posterior")


def parameter_draws(specification: Specification, posterior: xr.Dataset) -> dict[str, np.ndarray]:
    """The parameters at every draw, with `pi` the strata's own shares under every formulation."""
    values = specification.values(posterior, total=False)
    if specification.population.sums_noise_out:
        if "pi" not in posterior:
            raise ModelError(
                "The draws lack 'pi'. Add it with crmodels.recover_abundance(idata, model)."
            )
        values["pi"] = flat(posterior["pi"])
    return values


def thinned(idata: Any, specification: Specification, draws: int) -> xr.Dataset:
    """About `draws` evenly spaced draws of a finished fit, equally many from each chain."""
    posterior = posterior_of(idata, specification)
    specification.check_finished(posterior)
    draws = whole(draws, "draws", 1, MOST_STUDIES, "No more than the fit's own draws are used.")
    each = min(-(-draws // posterior.sizes["chain"]), posterior.sizes["draw"])
    return posterior.isel(draw=np.linspace(0, posterior.sizes["draw"] - 1, each).astype(int))


def replicates(
    specification: Specification, posterior: xr.Dataset, rng: np.random.Generator, times: int = 1
) -> Iterator[Captures]:
    """A new study for each draw, on `times` N new animals.

    They are shared among the strata afresh: the drawn N_stratum would copy the observed counts,
    and hide any fault in the model of abundance.
    """
    totals, data = animals_in(specification, posterior), specification.data
    draws, loss = (
        each_draw(parameter_draws(specification, posterior), len(totals)),
        loss_rates(data),
    )
    fewest = fewest_animals(specification)
    for N, values in zip(totals, draws, strict=True):
        sizes = (
            share_out(times * N, values, rng) if specification.yields else times * data.n_by_stratum
        )
        if (sizes < fewest).any():
            sizes = share_out_above(sizes.sum(), values["pi"], fewest, rng)
        yield repeat_study(specification, values, sizes, loss, rng).data


def animals_in(specification: Specification, posterior: xr.Dataset) -> np.ndarray:
    """The size of a replicate at each draw: N, or without a model of abundance the number seen."""
    if specification.yields:
        return flat(posterior["N"])
    return np.full(posterior.sizes["chain"] * posterior.sizes["draw"], specification.data.n)


def share_out(N: int, values: Mapping[str, Any], rng: np.random.Generator) -> np.ndarray:
    """The (S,) sizes of the strata, given their total."""
    _check_countable(N)
    shares = np.asarray(values.get("pi", [1.0]))
    return rng.multinomial(int(N), shares / shares.sum())


def fewest_animals(specification: Specification) -> np.ndarray:
    """For each stratum, the animals that the design itself puts there: its marks or collars."""
    if (joint := specification.observation.joint) is None:
        return np.zeros(1, dtype=np.int64)
    return joint.plan.strata["given"]


def share_out_above(
    N: int, shares: np.ndarray, fewest: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """A multinomial draw given that no stratum is below `fewest`, however unlikely that is."""
    spare = np.arange(N - fewest.sum() + 1)
    # Independent Poisson counts, given their sum. `later[s][k]`: the strata after s take k spare.
    own = stats.poisson.logpmf(fewest[:, None] + spare, N * shares[:, None])
    later = [own[-1]]
    for row in own[-2:0:-1]:
        sums = [np.logaddexp.reduce(row[: k + 1] + later[0][k::-1]) for k in spare]
        later.insert(0, np.array(sums))
    sizes, left = fewest.copy(), spare[-1]
    for s, rest in enumerate(later):
        taken = rng.choice(left + 1, p=softmax(own[s, : left + 1] + rest[left::-1]))
        sizes[s], left = sizes[s] + taken, left - taken
    sizes[-1] += left
    return sizes
