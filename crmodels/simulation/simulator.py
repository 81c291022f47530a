"""`crmodels.simulate`: draw a study, and keep the truth behind it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

from crmodels.captures import Captures
from crmodels.errors import ModelError
from crmodels.inference.recovery import as_seed
from crmodels.simulation.planning import Plan, planned_model
from crmodels.simulation.replicates import repeat_study
from crmodels.simulation.truth import Truth


@dataclass(frozen=True, repr=False, eq=False)
class Simulation:
    """A simulated study.

    Attributes
    ----------
    data : Captures
        The animals seen, of which there may be none.
    truth : dict
        `N` and the parameters, named as in a posterior.
    animals : DataFrame
        All N animals: whether each was `seen`, and its stratum, covariates and effects. The rows
        of the seen are in the order of `data`. An activity centre is (`s_x`, `s_y`). Where
        some records have no identity, `seen` means identified; mark-resight adds `marked`.
    """

    data: Captures
    truth: dict[str, Any]
    animals: pd.DataFrame

    def __repr__(self) -> str:
        how = "identified" if {"unmarked", "unidentified"} & set(self.data.extras) else "seen"
        return f"<Simulation: {self.data.n} of {self.truth['N']} animals {how}>"


def simulate(
    model: pm.Model | Plan,
    values: Mapping[str, Any] | None = None,
    *,
    from_prior: bool = False,
    random_seed: Any = None,
) -> Simulation:
    """Simulate a study of the same design as a model's data.

    Every covariate of a simulated animal is recorded, and single-catch traps act as multi-catch.
    A mark-resight study keeps its numbers of marks, collars and fixes, which go to animals chosen
    at random; with `marking`, the traps catch whom they will, and the collars go to some of those.

    Parameters
    ----------
    model : pymc.Model or Plan
        From a builder, or from `crmodels.checking.plan` if there are no data yet.
    values : dict, optional
        True values, named as in the posterior; a vector is a list, or a dict by term or label.
        Abundance is `N`, `N_stratum` or `density`, unless the model has a formula for it. `loss`
        is the chance that an animal is not released after a capture, one number or one for each
        occasion; by default it is the share lost on each occasion in the model's data. Without
        `values`, everything is drawn from the priors.
    from_prior : bool
        Draw what `values` leaves out from its prior, in place of refusing.
    random_seed : int or numpy.random.Generator, optional

    Returns
    -------
    Simulation
        With `data`, `truth` and `animals`.

    Examples
    --------
    >>> import crmodels as cr
    >>> model = cr.m0(cr.datasets.load("voles"))
    >>> study = cr.simulate(model, {"N": 100, "p": 0.3}, random_seed=1)
    >>> study.truth
    {'N': 100, 'p': 0.3}
    >>> study.data.n == int(study.animals["seen"].sum())
    True
    """
    truth = truth_of(model, values, from_prior)
    return draw_study(truth, np.random.default_rng(as_seed(random_seed)))


def truth_of(source: pm.Model | Plan, values: Mapping[str, Any] | None, from_prior: bool) -> Truth:
    truth = Truth(planned_model(source), values, from_prior)
    if isinstance(source, Plan):
        priors = truth.specification.priors
        for name in truth.drawn:
            if name not in priors and name in priors.descriptions:
                raise ModelError(
                    f"A plan has no data to set defaults by, so the default prior of {name!r} is "
                    "not drawn from. Give its value in values, or its prior in the plan's priors."
                )
    return truth


def draw_study(truth: Truth, rng: np.random.Generator) -> Simulation:
    state = truth.draw(rng)
    data, animals = repeat_study(truth.specification, state.values, state.sizes, truth.loss, rng)
    columns: dict[str, Any] = dict(animals)
    columns["stratum"] = data.strata.index[columns["stratum"]]
    if not data.is_stratified:
        del columns["stratum"]
    if data.is_spatial:
        columns["s_x"], columns["s_y"] = columns.pop("s").T
    counts = truth.specification.observation.true_yields(animals)
    if "marked" in animals and "N_marked" in truth.specification.names:
        counts = counts | {"N_marked": animals["marked"].sum().item()}
    return Simulation(data, state.truth | counts, pd.DataFrame(columns))
