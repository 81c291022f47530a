"""No open posterior depends on a covariate's origin or unit, on an order, or on labels."""

import numpy as np
import pandas as pd
import pytest

import crmodels as cr
from crmodels.kernels.graphs import Function
from tests.builders.test_invariance import COLOUR, HISTORIES, MASS, Coding

STATES = np.random.default_rng(5).integers(3, size=HISTORIES.shape)
CHANGES = [{"far": True}, {"unit": 1e-3}, {"shuffled": True}, {"labels": "cab"}]


def study(c, has_states=False, days=1.0):
    order, labels = c.order(40), np.array(list(c.labels))
    animals = pd.DataFrame({"mass": c.unit * (MASS + 5e4 * c.far), "colour": labels[COLOUR]})
    listed = c.order(3)
    y = HISTORIES * (np.argsort(listed)[STATES] + 1 if has_states else 1)
    return cr.Captures.from_histories(
        y[order],
        individuals=animals.iloc[order].reset_index(drop=True),
        states=list(labels[listed]) if has_states else None,
        times=days * np.array([0, 1, 2.5, 3.5]) + 2011 * c.far,
        interval_table={"rain": c.unit * (np.array([3, 1, 7]) + 900 * c.far)},
        lost=(np.arange(40) % 9 == 0)[order],
    )


BUILDERS = {
    "cjs": lambda c: cr.cjs(
        study(c), c.formula("mass", "I(mass**2)", "rain", "transient"), c.formula("colour", "Time")
    ),
    "multistate": lambda c: cr.cjs(study(c, True), c.formula("state", "rain"), "~ state"),
    "entry": lambda c: cr.jolly_seber(
        study(c), c.formula("colour", "rain"), entry="~ rain", priors={"colour_probs": [1 / 3] * 3}
    ),
    "recruitment": lambda c: cr.jolly_seber(study(c), "~ Time", "~ 1", recruitment="~ rain"),
}


class Posterior:
    """A model's log posterior as a function of its linear predictors."""

    def __init__(self, model, coding):
        self.model, self.coding, parts = model, coding, model.crmodels
        (likelihood,) = model.replace_rvs_by_values([parts.log_marginal(parts.theta)])
        self.function = Function(model.value_vars, [likelihood + model.logp(model.free_RVs)], True)
        self.start = model.initial_point()

    def effects(self, name):
        """The linear predictor at rows that mean the same in every coding, for each coefficient."""
        c, rng = self.coding, np.random.default_rng(0)
        labels, rows = np.array(list(c.labels)), c.rows()[["mass", "colour"]]
        rows["rain"] = c.unit * (rng.uniform(0, 8, 60) + 900 * c.far)
        rows["Time"], rows["transient"] = rng.uniform(0, 3, 60), rng.integers(2, size=60)
        source = rng.integers(3, size=60)
        rows["state"], target = labels[source], labels[(source + rng.integers(1, 3, 60)) % 3]
        rows["move"] = [f"{a}>{b}" for a, b in zip(rows["state"], target, strict=True)]
        linear = self.model.crmodels.priors.coefficients[name.removesuffix("_standardised")]
        return linear.formula.matrix(rows) @ linear.to_natural

    def at(self, moves, plain):
        point = []
        for name, start in self.start.items():
            move = moves[name]
            if name.endswith("_standardised"):
                move = np.linalg.lstsq(*(x.effects(name) for x in (self, plain)))[0] @ move
            point.append(start + move)
        return float(self.function(*point)[0])


def assert_same(plain, other):
    rng, found = np.random.default_rng(1), []
    for _ in range(4):
        moves = {name: rng.normal(0, 0.4, x.shape) for name, x in plain.start.items()}
        found.append([plain.at(moves, plain), other.at(moves, plain)])
    change = np.diff(found, axis=0)
    assert np.abs(change).min() > 0.01
    np.testing.assert_allclose(change[:, 1], change[:, 0], atol=1e-6)


def compare(name, coding):
    assert_same(*(Posterior(BUILDERS[name](c), c) for c in (Coding(), coding)))


@pytest.mark.parametrize(
    "name", ["cjs", *(pytest.param(x, marks=pytest.mark.slow) for x in list(BUILDERS)[1:])]
)
def test_origin_unit_order_and_labels_together(name):
    compare(name, Coding(far=True, unit=1e-3, shuffled=True, labels="zam"))


@pytest.mark.slow
@pytest.mark.parametrize("name", BUILDERS)
@pytest.mark.parametrize("change", CHANGES, ids=str)
def test_each_by_itself(name, change):
    compare(name, Coding(**change))


@pytest.mark.slow
@pytest.mark.parametrize("builder", [cr.cjs, cr.jolly_seber])
def test_the_unit_of_time(builder):
    """As a function of the log of yearly survival, whether times are years or days."""
    found = []
    for days in 1.0, 365.0:
        own = Posterior(builder(study(Coding(), days=days)), Coding())
        for log_yearly in -0.2, -0.5, -1.5:
            log_phi = log_yearly / days
            log_death = np.log(-np.expm1(log_phi))
            point = own.start | {"phi_logodds__": log_phi - log_death}
            found.append(own.function(*point.values())[0] - log_death)
    years, days = np.diff(np.reshape(found, (2, 3)))
    np.testing.assert_allclose(days, years, atol=1e-6)
