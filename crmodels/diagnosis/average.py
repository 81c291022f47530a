"""What an average of fits inherits from them: their findings, and the worth of their draws."""

import json
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from crmodels import compat
from crmodels.diagnosis.pool import LEAST_ESS, WANTED_ESS
from crmodels.findings import Finding, Findings

_TAIL = 0.025
NEGLIGIBLE = 0.001
"""The weight below which a fit cannot hold a twentieth of either tail, wherever its N may lie."""
# Findings that leave a fit's pointwise likelihood, and so its weight, to be believed.
_LEAVE_THE_WEIGHT = ("poor_fit", "prior_driven", "weakly_identified", "near_M")


def precision(
    average: xr.Dataset, source: np.ndarray, posteriors: list[xr.Dataset], weight: np.ndarray
) -> dict[str, dict[str, float]]:
    """The `ess`, `mcse` and `r_hat` of each element of `average`, whose draws have this `source`.

    A share s of the draws, from a fit worth e, adds s² / e to the variance of a probability. The
    ESS is the least that this gives for all the draws, and for those in each tail.
    """
    found: dict[str, dict[str, float]] = {"ess": {}, "mcse": {}, "r_hat": {}}
    own = [dict(_elements(x[list(average.data_vars)])) for x in posteriors]
    for label, draws in _elements(average):
        worth, r_hat = np.transpose(
            [_mixing(x[label], label, fit.attrs) for x, fit in zip(own, posteriors, strict=True)]
        )
        shares = np.array([weight, *tail_shares(draws, source, len(weight))])
        ess = min(1 / (shares**2 @ (1 / worth)).max(), _mixing(draws, label, {})[0], draws.size)
        # The mean errs as each fit's does, and because only some of each fit's draws are used.
        variance, size = np.transpose([(x[label].var(), x[label].size) for x in own])
        thinning = weight * np.maximum(1 / draws.size - weight / size, 0)
        found["ess"][label] = float(ess)
        found["mcse"][label] = float(np.sqrt(variance @ (weight**2 / worth + thinning)))
        if (r_hat := r_hat[(weight >= NEGLIGIBLE) & ~np.isnan(r_hat)]).size:
            found["r_hat"][label] = float(r_hat.max())
    return found


def tail_shares(draws: np.ndarray, source: np.ndarray, fits: int) -> list[np.ndarray]:
    """Each fit's share of the draws at or beyond the lower 95% limit, and then the upper."""
    low, high = np.quantile(draws, [_TAIL, 1 - _TAIL])
    tails = draws.ravel() <= low, draws.ravel() >= high
    return [np.bincount(source[tail], minlength=fits) / tail.sum() for tail in tails]


def _elements(posterior: xr.Dataset) -> Iterator[tuple[str, np.ndarray]]:
    for name, x in posterior.transpose("chain", "draw", ...).data_vars.items():
        if x.ndim == 2:
            yield str(name), x.to_numpy().astype(float)
        else:
            columns = np.moveaxis(x.to_numpy().astype(float), -1, 0)
            yield from zip((f"{name}[{s}]" for s in x["stratum"].values), columns, strict=True)


def _mixing(draws: np.ndarray, label: str, attrs: Mapping[str, Any]) -> tuple[float, float]:
    """The ESS and R-hat of (chain, draw) `draws`, or those that their fit records."""
    if label in (known := json.loads(attrs.get("pprb_ess", "{}"))):
        return known[label], attrs["pprb_pool_r_hat"]
    if label in (known := json.loads(attrs.get("average_ess", "{}"))):
        return known[label], json.loads(attrs["average_r_hat"]).get(label, np.nan)
    if draws.shape[1] < 4 or np.ptp(draws) == 0:
        return draws.size, np.nan
    az, scaled = compat.arviz(), (draws - draws.mean()) / draws.std()
    with warnings.catch_warnings(), compat.arviz_without_numba():
        warnings.simplefilter("ignore", RuntimeWarning)  # a count that stays put in one chain
        return float(az.ess(scaled)), float(az.rhat(scaled)) if len(draws) > 1 else np.nan


def inherited(
    posteriors: Mapping[str, xr.Dataset], weight: np.ndarray, upper: np.ndarray, from_data: bool
) -> Findings:
    """The fits' findings under their names. `upper` has their shares of the upper tail of N."""
    found = Findings()
    for (name, posterior), w, share in zip(posteriors.items(), weight, upper, strict=True):
        for finding in _findings(posterior):
            # A fit that was computed wrongly may owe its small weight to that.
            is_light = w < NEGLIGIBLE and (not from_data or finding.code in _LEAVE_THE_WEIGHT)
            message = f"In {name!r} (weight {w:.2g}): {finding.message}"
            found.append(
                replace(finding, message=message, serious=finding.serious and not is_light)
            )
        if w < 0.1 and share > 0.5:
            message = (
                f"The upper limit of N rests on {name!r}, which has a weight of {w:.2g} and "
                f"{share:.0%} of the draws beyond it."
            )
            remedy = "A small change in that weight moves the limit: report each model's N too."
            found.append(Finding("light_model_in_tail", False, message, remedy))
    return found.in_order()


def _findings(posterior: xr.Dataset) -> Iterator[Finding]:
    if "findings" in posterior.attrs:
        yield from Findings.from_json(posterior.attrs["findings"])
        return
    yield Finding("not_checked", False, "This fit was not checked.", "Fit it with check=True.")
    ess, r_hat = _mixing(next(_elements(posterior[["N"]]))[1], "N", posterior.attrs)
    longer = "Run longer chains, with more draws and tune."
    if r_hat > 1.01:
        message = f"The chains disagree: R-hat of N is {r_hat:.3f}, above 1.01."
        yield Finding("r_hat", bool(r_hat > 1.05), message, longer)
    if ess < WANTED_ESS:
        message = f"The draws of N are worth {ess:.0f} independent ones, short of {WANTED_ESS}."
        yield Finding("low_ess", bool(ess < LEAST_ESS), message, longer)
