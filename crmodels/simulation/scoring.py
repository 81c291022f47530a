"""Fit one simulated study, and hold its posterior against the truth."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import xarray as xr

from crmodels import compat
from crmodels.captures import Captures
from crmodels.diagnosis import diagnose
from crmodels.draws import flat
from crmodels.errors import CRError, CRWarning
from crmodels.inference import sample

_RANKED_DRAWS = 99


class Replicate(NamedTuple):
    """What a worker needs to fit one study."""

    build: Callable[[Captures], pm.Model]
    data: Captures
    truth: Mapping[str, Any]
    seed: int
    options: Mapping[str, Any]


def fit_replicate(task: Replicate) -> dict[str, Any]:
    """The result in types that JSON keeps. Data that the model refuses are a result too."""
    result: dict[str, Any] = {"n": task.data.n, "recaptures": task.data.recaptures}
    options = dict(task.options)
    check = options.pop("check")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", CRWarning)
            model = task.build(task.data)
            fit = sample(model, random_seed=task.seed, progressbar=False, check=False, **options)
    except CRError as error:
        rows = [{"quantity": "N", "truth": task.truth.get("N", np.nan)}]
        return result | {"error": str(error), "findings": "", "estimates": rows}
    findings = " ".join(diagnose(fit, model).serious.codes) if check else ""
    rng = np.random.default_rng([task.seed, 2])
    pairs = _pairs(compat.group(fit, "posterior"), task.truth, model)
    rows = [{"quantity": name, **_score(draws, truth, rng)} for name, draws, truth in pairs]
    return result | {"error": "", "findings": findings, "estimates": rows}


def _pairs(
    posterior: xr.Dataset, truths: Mapping[str, Any], model: pm.Model
) -> Iterator[tuple[str, np.ndarray, float]]:
    for name, truth in truths.items():
        if name not in posterior:
            continue
        draws = flat(posterior[name])
        if draws.ndim == 1:
            yield name, draws, truth
        elif isinstance(truth, Mapping):
            labels = [str(x) for x in posterior[posterior[name].dims[-1]].to_numpy()]
            if labels == list(truth) and not _moves_with_data(name, model):
                yield from ((f"{name}[{x}]", draws[:, j], truth[x]) for j, x in enumerate(labels))


def _moves_with_data(name: str, model: pm.Model) -> bool:
    """Whether a term such as scale(mass) gives these coefficients a new meaning in each study."""
    specification = model.crmodels
    if (linear := specification.priors.coefficients.get(name)) is None:
        return False
    is_detection = linear is not getattr(specification.population, "coefficients", None)
    measured = set(specification.observation.covariate_families) if is_detection else set()
    return not measured.isdisjoint(linear.formula.learned)


def _score(draws: np.ndarray, truth: float, rng: np.random.Generator) -> dict[str, float]:
    low, high = np.quantile(draws, [0.025, 0.975], method="inverted_cdf")
    # Ranks are uniform only among independent draws, and with ties broken at random.
    few = draws[np.linspace(0, draws.size - 1, min(_RANKED_DRAWS, draws.size)).astype(int)]
    rank = (np.sum(few < truth) + rng.random() * (np.sum(few == truth) + 1)) / (few.size + 1)
    scores = {"truth": truth, "mean": draws.mean(), "median": np.median(draws), "sd": draws.std()}
    scores |= {"lower": low, "upper": high, "rank": rank}
    return {name: float(value) for name, value in scores.items()}
