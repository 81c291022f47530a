"""Model-averaged N."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import softmax

from crmodels import compat
from crmodels.diagnosis import average
from crmodels.diagnosis.alerts import warn_of
from crmodels.draws import flat
from crmodels.errors import ModelError
from crmodels.inference.recovery import as_seed

_AVERAGED = ("N", "N_stratum", "density", "density_stratum")
_SHARED_ATTRS = (
    "n",
    "occasions",
    "data_fingerprint",
    "data_notes",
    "data_records",
    "area",
    "area_unit",
    "distance_unit",
)
_BOOTSTRAPS = 1000


def model_average(
    fits: Mapping[str, Any], weights: Any = None, *, random_seed: Any = None
) -> compat.Result:
    """Mix the posteriors of N from several models of the same data.

    The average allows for doubt among these models, and no others. Weights from the data say how
    well each describes the animals seen, and nothing about how well it extrapolates to the unseen.

    Parameters
    ----------
    fits : dict
        From a name to a fit. Without `weights`, each must have been through `log_likelihood`.
    weights : dict or Series, optional
        By name, such as ``az.compare(fits)["weight"]``. The default is pseudo-BMA+ (Yao et al.
        2018). Unlike stacking, it keeps every model that the data cannot rule out.
    random_seed : int or numpy.random.Generator, optional

    Returns
    -------
    InferenceData or DataTree
        Its posterior has `N`, and `N_stratum` and `density` where all fits have them. Its
        `constant_data` has `weight` over `model`. It carries the fits' findings under their names,
        and raises the serious ones as `CRWarning`. `crmodels.summary` gives an ESS and R-hat that
        allow for each fit's own; `plots.abundance`, `save_fit` and `save_report` take it too.

    Examples
    --------
    >>> import crmodels as cr
    >>> voles = cr.datasets.load("voles")
    >>> fits = {
    ...     name: cr.sample(cr.m0(voles, N_prior=name), random_seed=1, progressbar=False)
    ...     for name in ("jeffreys", "uniform")
    ... }
    >>> average = cr.checking.model_average(fits, {"jeffreys": 1, "uniform": 1}, random_seed=1)
    >>> int(average.posterior["N"].median())
    56
    """
    if not isinstance(fits, Mapping) or len(fits) < 2:
        raise ModelError("fits must be a dict from a name to a fit, with at least two entries.")
    posteriors = {name: compat.group(fit, "posterior") for name, fit in fits.items()}
    _check_comparable(posteriors)
    rng = np.random.default_rng(seed := as_seed(random_seed))
    weight = _from_data(fits, rng) if weights is None else _given(weights, list(fits))
    posterior, source = _mixed(list(posteriors.values()), weight, rng)

    attrs = _describe(posteriors, weight) | {"random_seed": seed}
    for column, values in average.precision(
        posterior, source, [*posteriors.values()], weight
    ).items():
        attrs[f"average_{column}"] = json.dumps(values)
    upper = average.tail_shares(posterior["N"].to_numpy(), source, len(fits))[1]
    findings = average.inherited(posteriors, weight, upper, from_data=weights is None)
    attrs["findings"] = findings.to_json()
    warn_of(findings, attrs)
    constant = xr.Dataset({"weight": ("model", weight)}, {"model": list(map(str, fits))})
    groups = {"posterior": posterior.assign_attrs(attrs), "constant_data": constant}
    return compat.make_result(groups, attrs)


def _mixed(
    posteriors: list[xr.Dataset], weight: np.ndarray, rng: np.random.Generator
) -> tuple[xr.Dataset, np.ndarray]:
    """The mixture, and which fit each of its flattened draws comes from.

    Each fit's draws keep their order, so that chains which stuck or disagreed still show it.
    """
    size = min(x["N"].size for x in posteriors)
    chains = min(max(x.sizes["chain"] for x in posteriors), size)
    size -= size % chains
    counts = np.diff(np.round(size * np.r_[0, np.cumsum(weight)])).astype(int)
    source = rng.permutation(np.repeat(np.arange(len(weight)), counts))
    places = np.argsort(np.argsort(source, kind="stable"))
    picks = [
        ((np.arange(count) + 0.5) * x["N"].size / max(count, 1)).astype(int)
        for x, count in zip(posteriors, counts, strict=True)
    ]
    first = posteriors[0]
    mixture = xr.Dataset(coords={"chain": np.arange(chains), "draw": np.arange(size // chains)})
    for name in _AVERAGED:
        if all(name in x for x in posteriors):
            draws = [flat(x[name])[index] for x, index in zip(posteriors, picks, strict=True)]
            mixed = np.concatenate(draws)[places].reshape(chains, -1, *draws[0].shape[1:])
            dims = ("chain", "draw", "stratum")[: mixed.ndim]
            coords = {dim: first[dim] for dim in dims[2:]}
            mixture[name] = xr.DataArray(mixed, coords, dims, attrs=first[name].attrs)
    return mixture, source


def _describe(posteriors: Mapping[str, xr.Dataset], weight: np.ndarray) -> dict[str, Any]:
    """The attributes of a fit, for the average of these."""
    attrs = {str(name): x.attrs for name, x in posteriors.items()}
    first = next(iter(attrs.values()))
    shared = [x for x in first if x in _SHARED_ATTRS or x.endswith("_version")]
    models = (
        f"{name} ({own['observation']}; weight {w:.2g})"
        for (name, own), w in zip(attrs.items(), weight, strict=True)
    )
    priors_on_N = (
        f"{name}: {own['N_prior']}" + (f", at most M = {own['M']:,}" if "M" in own else "")
        for name, own in attrs.items()
    )
    priors = {
        f"{name}: {parameter}": text.removeprefix(f"{parameter} ~ ")
        for name, own in attrs.items()
        for parameter, text in json.loads(own["priors"]).items()
    }
    return {name: first[name] for name in shared} | {
        "crmodels_format": max(own["crmodels_format"] for own in attrs.values()),
        "method": "model_average",
        "observation": f"average of {', '.join(models)}",
        "N_prior": "; ".join(priors_on_N),
        "priors": json.dumps(priors),
    }


def _check_comparable(posteriors: Mapping[str, xr.Dataset]) -> None:
    first_name, first = next(iter(posteriors.items()))
    for name, posterior in posteriors.items():
        if "N" not in posterior or not {"data_fingerprint", "priors"} <= set(posterior.attrs):
            raise ModelError(
                f"fits[{name!r}] is not a finished fit with N. Use what crmodels.sample, "
                "recover_abundance or pprb returns."
            )
        own, other = posterior.attrs, first.attrs
        if own["data_fingerprint"] != other["data_fingerprint"]:
            raise ModelError(
                f"The fits {first_name!r} and {name!r} are to different data. Average only models "
                "of the same Captures, all spatial or all not."
            )
        if "area" in own and "area" in other:
            same = np.isclose(own["area"], other["area"]) and own["area_unit"] == other["area_unit"]
            if not same:
                raise ModelError(
                    f"The fits {first_name!r} and {name!r} count N over different areas, or give "
                    "density in different units. Fit them with one mask and one density_unit."
                )


def _given(weights: Any, names: list[str]) -> np.ndarray:
    if not isinstance(weights, Mapping | pd.Series) or set(weights.keys()) != set(names):
        raise ModelError(f"weights must be a dict with a number for each of {names}.")
    weight = pd.to_numeric(np.array([weights[name] for name in names]), errors="coerce")
    if not (np.isfinite(weight).all() and weight.min() >= 0 and weight.sum() > 0):
        raise ModelError("weights must be numbers that are not negative, and not all zero.")
    return weight / weight.sum()


def _from_data(fits: Mapping[str, Any], rng: np.random.Generator) -> np.ndarray:
    """Pseudo-BMA+: weights from exp(elpd), averaged over a Bayesian bootstrap of the animals."""
    scores = []
    for name, fit in fits.items():
        if "data_records" in compat.group(fit, "posterior").attrs:
            raise ModelError(
                f"fits[{name!r}] has records without an identity, so its animals have no "
                "likelihood of their own to weigh the models by. Give weights."
            )
        if "captures" not in compat.groups(fit).get("log_likelihood", ()):
            raise ModelError(
                f"fits[{name!r}] has no pointwise log likelihood. Add it with "
                "crmodels.checking.log_likelihood(fit, model), or give weights."
            )
        loo = compat.arviz().loo(fit, pointwise=True, var_name="captures")
        scores.append(np.asarray(loo.elpd_i if compat.USES_DATATREE else loo.loo_i))
    n = len(scores[0])
    resampled = n * rng.dirichlet(np.ones(n), _BOOTSTRAPS) @ np.transpose(scores)
    return softmax(resampled, axis=1).mean(axis=0)
