"""`crmodels.simulation_study`: simulate and fit many times, and report how well N is recovered."""

import os
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

from crmodels.arguments import whole
from crmodels.captures import Captures
from crmodels.errors import CRWarning, ModelError, warn
from crmodels.inference.recovery import as_seed
from crmodels.parallel import run_tasks
from crmodels.simulation.checkpoint import Checkpoint
from crmodels.simulation.planning import Plan
from crmodels.simulation.replicates import MOST_STUDIES
from crmodels.simulation.scenario import Scenario
from crmodels.simulation.scoring import Replicate, fit_replicate

_SCORES = ["quantity", "truth", "mean", "median", "sd", "lower", "upper", "rank"]
_STUDY = ["n", "recaptures", "findings", "error"]


@dataclass(frozen=True, repr=False, eq=False)
class SimulationStudy:
    """The result of `simulation_study`.

    Attributes
    ----------
    replicates : DataFrame
        A row for each `scenario`, `replicate` and `quantity`: its `truth`; its posterior `mean`,
        `median`, `sd` and 95% interval (`lower`, `upper`); and the truth's `rank` among the draws,
        from 0 to 1. Beside them are the study's `n` and `recaptures`, the codes of its serious
        `findings`, and the `error` of a study that could not be fitted.
    """

    replicates: pd.DataFrame

    def summary(self, quantity: str | None = None) -> pd.DataFrame:
        """Bias, coverage and precision of one quantity, N by default, with a row a scenario.

        Returns
        -------
        DataFrame
            Counts of replicates `fitted`, `failed`, and `flagged` by a serious finding; the mean
            `n` and `truth`; the `bias`, its standard error `bias_se`, the `relative_bias` and the
            `rmse` of the posterior median; the 95% interval's `coverage` and median `width`; and
            the median posterior `cv`. All but `n` leave the failed replicates out.
        """
        table = self.replicates
        known = list(table["quantity"][table["error"] == ""].unique()) or ["N"]
        quantity = quantity or known[0]
        if quantity not in known:
            raise ModelError(f"quantity is {quantity!r}. Use one of: {', '.join(known)}.")
        rows = {x: _summarise(own, quantity) for x, own in table.groupby("scenario", sort=False)}
        summary = pd.DataFrame(list(rows.values()), index=list(rows))
        return summary.rename_axis(columns=quantity)

    def __repr__(self) -> str:
        return f"Simulation study\n{self.summary().to_string(float_format='{:.3g}'.format)}"


def _summarise(table: pd.DataFrame, quantity: str) -> dict[str, Any]:
    studies = table.drop_duplicates("replicate")
    own = table[(table["quantity"] == quantity) & (table["error"] == "")]
    error, truth = own["median"] - own["truth"], own["truth"]
    return {
        "fitted": len(own),
        "failed": int((studies["error"] != "").sum()),
        "flagged": int((own["findings"] != "").sum()),
        "n": studies["n"].mean(),
        "truth": truth.mean(),
        "bias": error.mean(),
        "bias_se": error.sem(),
        "relative_bias": (error / truth.abs().replace(0, np.nan)).mean(),
        "rmse": np.sqrt((error**2).mean()),
        "coverage": truth.between(own["lower"], own["upper"]).mean(),
        "width": (own["upper"] - own["lower"]).median(),
        "cv": (own["sd"] / own["mean"].abs()).median(),
    }


def simulation_study(
    model: pm.Model | Plan | Mapping[Any, Any],
    values: Mapping[str, Any] | None = None,
    *,
    replicates: int = 100,
    from_prior: bool = False,
    fit: Callable[[Captures], pm.Model] | None = None,
    draws: int = 500,
    tune: int = 500,
    chains: int = 2,
    target_accept: float | None = None,
    check: bool = True,
    executor: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    random_seed: Any = None,
    progressbar: bool = True,
) -> SimulationStudy:
    """Simulate studies, fit each, and compare the estimates with the truth.

    Default priors are set from each simulated study, as they would be from a real one. Studies
    that cannot be fitted, such as those with no capture, are counted and warned of.

    Parameters
    ----------
    model : pymc.Model or Plan, or a dict of them
        What to simulate from. A dict compares scenarios, such as numbers of occasions; an entry
        may be a pair (model, values) whose values are added to the common ones.
    values, from_prior
        As in `simulate`.
    replicates : int
        The number of studies in each scenario.
    fit : function, optional
        From a simulated `Captures` to the model to fit. By default it is the model simulated from.
    draws, tune, chains, target_accept
        As in `sample`.
    check : bool
        Record the serious findings of `diagnose` for each fit.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Where to fit. The results are the same wherever they are computed.
    checkpoint : path, optional
        A folder that keeps each replicate as it finishes. The same call resumes from it, and may
        ask for more replicates or scenarios.
    random_seed : int, optional
        By default the checkpoint's, if there is one.
    progressbar : bool

    Returns
    -------
    SimulationStudy
        With `summary()` and the table of `replicates`.

    Examples
    --------
    >>> import crmodels as cr
    >>> plans = {t: cr.checking.plan(cr.m0, occasions=t) for t in (3, 8)}
    >>> study = cr.simulation_study(
    ...     plans, {"N": 80, "p": 0.3}, replicates=3, random_seed=1, progressbar=False
    ... )
    >>> int(study.summary()["cv"].idxmin())
    8
    """
    count = whole(replicates, "replicates", 1, MOST_STUDIES, "Each is a whole fit: ask for fewer.")
    scenarios = _scenarios(model, values, from_prior, fit)
    settings: dict[str, Any] = {"cores": 1, "check": bool(check)}
    for argument, value in ("draws", draws), ("tune", tune), ("chains", chains):
        settings[argument] = whole(value, argument, 1, MOST_STUDIES, "It is for each replicate.")
    if target_accept is not None:
        if not isinstance(target_accept, float) or not 0 < target_accept < 1:
            raise ModelError(f"target_accept must be between 0 and 1, not {target_accept!r}.")
        settings["target_accept"] = target_accept

    store = None if checkpoint is None else Checkpoint(checkpoint)
    if random_seed is None and store is not None:
        random_seed = store.stored.get("seed")
    seed = as_seed(random_seed)
    results: dict[tuple[Any, int], Any] = {(x, i): None for x in scenarios for i in range(count)}
    if store is not None:
        _claim(store, seed, settings, list(scenarios.values()))
        results = {(x, i): store.load(scenarios[x].label, i) for x, i in results}
    waiting = [key for key, result in results.items() if result is None]

    tasks = _Tasks([(scenarios[x], i) for x, i in waiting], seed, settings)
    running = run_tasks(
        fit_replicate, tasks, executor=executor, progressbar=progressbar, description="Replicates"
    )
    # Worker threads share the warning filters, and can leave them changed: restore them here.
    with warnings.catch_warnings(), closing(running):
        warnings.simplefilter("ignore", CRWarning)
        for index, result in running:
            name, number = waiting[index]
            if store is not None:
                store.save(scenarios[name].label, number, result)
            results[name, number] = result
    return _collect(results)


def _claim(store: Checkpoint, seed: int, settings: dict, scenarios: list[Scenario]) -> None:
    known = store.stored.get("scenarios", {})
    described = {x.label: x.as_of(known.get(x.label, {})) for x in scenarios}
    store.claim(seed, settings, described)
    if dated := [x.label for x in scenarios if x.describe() != described[x.label]]:
        warn(
            f"The checkpoint {store.folder} began {dated[0]!r} under another default prior or mask "
            "than crmodels now chooses. Its finished replicates are kept as they are, and any new "
            "ones use the present default. To use that throughout, name a new folder."
        )


@dataclass
class _Tasks:
    """Studies simulated only as the workers ask for them, with a length for the progress bar."""

    wanted: list[tuple[Scenario, int]]
    seed: int
    options: Mapping[str, Any]

    def __len__(self) -> int:
        return len(self.wanted)

    def __iter__(self) -> Iterator[Replicate]:
        return (scenario.replicate(self.seed, i, self.options) for scenario, i in self.wanted)


def _scenarios(model: Any, values: Any, from_prior: bool, fit: Any) -> dict[Any, Scenario]:
    sources = model if isinstance(model, Mapping) else {"study": model}
    if not sources or len(set(map(str, sources))) < len(sources):
        raise ModelError("model must hold at least one scenario, and their names must differ.")
    scenarios = {}
    for name, source in sources.items():
        own = values
        if isinstance(source, tuple):
            if len(source) != 2 or not isinstance(source[1], Mapping):
                raise ModelError(f"model[{name!r}] must be a model, or a pair (model, values).")
            source, own = source[0], {**(values or {}), **source[1]}
        scenarios[name] = Scenario(str(name), source, own, from_prior, fit)
    return scenarios


def _collect(results: Mapping[tuple[Any, int], Mapping[str, Any]]) -> SimulationStudy:
    rows = [
        {"scenario": name, "replicate": number, **result, **estimate}
        for (name, number), result in results.items()
        for estimate in result["estimates"]
    ]
    if errors := [result["error"] for result in results.values() if result["error"]]:
        warn(
            f"{len(errors)} of {len(results)} simulated studies could not be fitted, and the "
            f"summary describes only the others. The first: {errors[0]}"
        )
    return SimulationStudy(pd.DataFrame(rows, columns=["scenario", "replicate", *_SCORES, *_STUDY]))
