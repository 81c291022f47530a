"""No builder's posterior depends on a covariate's origin or unit, on an order, or on labels."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from pytensor.compile.mode import Mode

import crmodels as cr
from crmodels.kernels.graphs import Function
from crmodels.observation.covariates.predictors import contrasts
from crmodels.simulation.truth import Truth
from tests.likelihood import probabilities

RNG = np.random.default_rng(3)
HISTORIES = RNG.random((40, 4)) < 0.4
HISTORIES[~HISTORIES.any(axis=1), 0] = True
MASS, COLOUR, PLOT = RNG.normal(30, 4, 40), np.arange(40) % 3, RNG.integers(12, size=40)
XY = 100.0 * np.array([(i, j) for i in range(4) for j in range(3)])
CENTRES = RNG.uniform([0, 0], [300, 200], (25, 2))
Y = RNG.random((25, 4, 12)) < 0.4 * np.exp(-((CENTRES[:, None, None] - XY) ** 2).sum(-1) / 7200)
Y = Y[Y.any(axis=(1, 2))]
CELLS = 70.0 * np.array([(i, j) for i in range(-2, 7) for j in range(-2, 6)])
SIZES = MASS[:, None] + RNG.normal(0, 2, (40, 7))


@dataclass(frozen=True)
class Coding:
    """One way to write down the same simulated studies."""

    far: bool = False
    unit: float = 1.0
    shuffled: bool = False
    labels: str = "abc"

    def order(self, size):
        return np.random.default_rng(size).permutation(size) if self.shuffled else np.arange(size)

    def formula(self, *terms):
        return "~ " + " + ".join(terms[::-1] if self.shuffled else terms)

    def animals(self):
        order, plots, labels = self.order(40), np.arange(12), np.array(list(self.labels))
        names = np.array([f"{labels[i % 3]}{i}" for i in plots])
        strata = pd.DataFrame(
            {"thin": plots % 2 + self.far, "year": self.unit * (plots // 2 + 2011 * self.far)},
            index=names,
        ).assign(soil=labels[plots // 4], hectares=self.unit * (1 + plots % 5))
        measured = {"mass": self.unit * (MASS + 5e4 * self.far), "colour": labels[COLOUR]}
        return cr.Captures.from_histories(
            HISTORIES[order],
            individuals=pd.DataFrame(measured).iloc[order].reset_index(drop=True),
            stratum=names[PLOT[order]],
            strata=strata.iloc[self.order(12)],
            occasion_table={"effort": self.unit * np.array([1, 3, 2, 2])},
        )

    def measured(self):
        """With three more measurements of each animal, and a weight at each capture."""
        data, sizes = self.animals(), self.unit * (SIZES + 5e4 * self.far)
        own = sizes[
            np.abs(
                data.individuals[["mass"]].to_numpy() / self.unit - 5e4 * self.far - MASS
            ).argmin(axis=1)
        ]
        return data.replace(
            individuals=data.individuals.assign(wing=own[:, 4], tail=own[:, 5], foot=own[:, 6]),
            measurements={"weight": own[data.records.animal, data.records.occasion]},
        )

    def spatial(self):
        origin, traps = self.far * np.array([450_000, 4_885_000]), self.order(12)
        detectors = pd.DataFrame(self.unit * (XY + origin), columns=["x", "y"])
        detectors["bait"] = np.array(list(self.labels))[np.arange(12) % 3]
        data = cr.Captures.from_spatial(
            Y[self.order(len(Y))][:, :, traps],
            detectors.iloc[traps].reset_index(drop=True),
            units="m" if self.unit == 1 else "km",
        )
        cells = self.unit * (CELLS + origin)[self.order(len(CELLS))]
        return data, cr.Mask(cells, cell_area=(70 * self.unit) ** 2)

    def rows(self):
        """Covariates that mean the same in every coding, at which to match linear predictors."""
        rng, size = np.random.default_rng(0), 60
        levels = pd.CategoricalDtype(sorted(self.labels))
        columns = {
            name: pd.Categorical(
                np.array(list(self.labels))[rng.integers(3, size=size)], dtype=levels
            )
            for name in ("colour", "soil", "bait")
        }
        numbers = {"mass": (22, 38, 5e4), "year": (0, 5, 2011), "x": (0, 300, 450_000)}
        for name, (low, high, origin) in (numbers | {"y": (0, 200, 4_885_000)}).items():
            columns[name] = self.unit * (rng.uniform(low, high, size) + origin * self.far)
        columns |= {"b": rng.integers(2, size=size), "thin": rng.integers(2, size=size) + self.far}
        return pd.DataFrame(columns).assign(weight=columns["mass"])


def surface(coding):
    return coding.formula("x", "y", "I(x**2)", "I(y**2)", "x:y")


BUILDERS = {
    "m0": lambda c: cr.m0(c.animals().pooled()),
    "mh": lambda c: cr.mh(c.animals().pooled()),
    "closed": lambda c: cr.closed(
        c.animals().pooled(),
        c.formula("mass", "I(mass**2)", "colour", "colour:mass", "b", "offset(log(effort))"),
        covariates={"mass": "normal"},
        priors={"colour_probs": [1 / 3] * 3},
    ),
    "related covariates": lambda c: cr.closed(
        c.measured(),
        "~ mass",
        covariates={
            "colour": "categorical ~ soil",
            "mass": f"normal {c.formula('year', 'colour')}; sd ~ soil",
        },
    ),
    "many covariates": lambda c: cr.closed(
        c.measured().pooled(),
        "~ mass",
        covariates={"mass": "normal " + c.formula("wing", "tail", "foot")}
        | dict.fromkeys(["wing", "tail", "foot"], "normal"),
    ),
    "changing covariate": lambda c: cr.closed(
        c.measured().pooled(), "~ weight", covariates={"weight": "drifting normal ~ effort"}
    ),
    "stratified": lambda c: cr.stratified(
        c.animals(), c.formula("thin*year", "I(year**2)", "soil"), area="hectares", p="~ thin"
    ),
    "stratified, free total": lambda c: cr.stratified(
        c.animals(), c.formula("thin*year", "I(year**2)"), N_prior="jeffreys"
    ),
    "scr": lambda c: cr.scr(*c.spatial(), g0=c.formula("bait", "b"), density=surface(c)),
    "scr, free total": lambda c: cr.scr(*c.spatial(), density=surface(c), N_prior="jeffreys"),
    "semi_complete": lambda c: cr.semi_complete(
        c.animals().pooled(), p="~ mass + I(mass**2)", covariates={"mass": "normal"}, nodes=30
    ),
    "semi_complete, mask": lambda c: cr.semi_complete(*c.spatial(), density=surface(c)),
}


class Posterior:
    """The log posterior of a model's parameters, with any sampled effects integrated out."""

    def __init__(self, name, coding):
        self.model = model = BUILDERS[name](coding)
        self.coding, parts = coding, model.crmodels
        self.variables = [x for x in model.free_RVs if x.name in parts.priors.starts]
        (likelihood,) = model.replace_rvs_by_values([parts.log_marginal(parts.theta)])
        values = [model.rvs_to_values[x] for x in self.variables]
        self.function = Function(values, [likelihood + model.logp(self.variables)], True)

    def effects(self, name):
        """The linear predictor at the common rows, for each standardised coefficient."""
        linear = self.model.crmodels.priors.coefficients.get(name.removesuffix("_standardised"))
        if linear is None:
            return self.covariate_effects(name.removesuffix("_coef_standardised"))
        columns = linear.formula.matrix(self.coding.rows()) @ linear.to_natural
        return columns[:, linear.first :]

    def covariate_effects(self, name):
        """The same in a covariate's own model, at the animals in order of mass."""
        joint = self.model.crmodels.observation.variables.joint
        (own,) = (x for x in joint.covariates if x.name == name.removesuffix("_sd"))
        predictors = own.spread if name.endswith("_sd") else own.mean
        order = np.argsort(joint.data.individuals["mass"].to_numpy())
        columns = np.vstack(predictors.design(joint.seen)[order] @ predictors.root)
        if own.labels is None:
            return columns
        return np.kron(contrasts(3)[[own.labels.index(x) for x in self.coding.labels]], columns)

    def at(self, moves, plain):
        """At the start, moved in the standardised coefficients of `plain` or in other units."""
        point = []
        for variable in self.variables:
            start, move = self.model.crmodels.priors.starts[variable.name], moves[variable.name]
            if variable.name.endswith("_standardised"):
                move = np.linalg.lstsq(*(x.effects(variable.name) for x in (self, plain)))[0] @ move
            elif variable.name.endswith("_mean"):
                move = move * self.coding.unit
            elif variable.name in ("p", "g0", "weight_persistence"):
                start = np.log(start / (1 - start))
            elif variable.name == "pi":
                start, move = np.zeros(len(start) - 1), 0
            elif variable.name != "mu":
                start = np.log(start)
            point.append(start + move)
        return float(self.function(*point)[0])


@cache
def as_recorded(name):
    return Posterior(name, Coding())


def assert_same_posterior(name, coding):
    plain, other, rng = as_recorded(name), Posterior(name, coding), np.random.default_rng(1)
    starts, found = plain.model.crmodels.priors.starts, []
    for _ in range(4):
        moves = {key: rng.normal(0, 0.4, np.shape(x)) for key, x in starts.items()}
        found.append([plain.at(moves, plain), other.at(moves, plain)])
    # A unit brings a constant Jacobian.
    change = np.diff(found, axis=0)
    assert np.abs(change).min() > 0.01
    np.testing.assert_allclose(change[:, 1], change[:, 0], atol=1e-3)


@pytest.mark.parametrize(
    "name", [pytest.param(x, marks=[pytest.mark.slow] * ("covariate" in x)) for x in BUILDERS]
)
def test_origin_unit_order_and_labels_together(name):
    assert_same_posterior(name, Coding(far=True, unit=1e-3, shuffled=True, labels="zam"))


@pytest.mark.slow
@pytest.mark.parametrize("name", BUILDERS)
@pytest.mark.parametrize(
    "change", [{"far": True}, {"unit": 1e-3}, {"shuffled": True}, {"labels": "cab"}], ids=str
)
def test_each_by_itself(name, change):
    assert_same_posterior(name, Coding(**change))


@pytest.mark.parametrize("name", ["closed", "scr", "scr, free total"])
def test_the_log_density_is_smooth_far_from_the_origin(name):
    far = Posterior(name, Coding(far=True))
    starts = far.model.crmodels.priors.starts
    steps = 0.3 + 1e-6 * np.arange(8)
    values = [far.at({k: np.full(np.shape(x), t) for k, x in starts.items()}, far) for t in steps]
    assert np.abs(np.diff(values, 3)).max() < 1e-9


def test_given_coefficients_take_effect_far_from_the_origin():
    model = cr.stratified(Coding(far=True).animals(), "~ year + I(year**2)")
    beta = np.array([3 - 0.1 * 2013**2, 0.2 * 2013, -0.1])
    expected = np.exp(3 - 0.1 * (np.arange(12) // 2 - 2) ** 2)
    state = Truth(model, {"abundance_coef": beta, "p": 0.3}, False).draw(np.random.default_rng(1))
    np.testing.assert_allclose(state.values["N_expected_stratum"], expected, rtol=1e-6)
    drawn = pm.draw(
        pm.do(model, {"abundance_coef": beta})["N_expected_stratum"],
        mode=Mode("py", "fast_compile"),
    )
    np.testing.assert_allclose(drawn, expected, rtol=1e-6)


def test_coefficients_as_written_give_the_same_likelihood_in_utm():
    found = []
    for far in False, True:
        x, y = 150 + far * 450_000, 100 + far * 4_885_000
        model = cr.scr(*Coding(far=far).spatial(), density="~ x + y + I(x**2) + I(y**2)")
        beta = -(2.0**-16) * np.array([x**2 + y**2, -2 * x, -2 * y, 1, 1])
        found.append(probabilities(model, g0=0.4, sigma=60.0, density_coef=beta))
    for near, distant in zip(*found, strict=True):
        np.testing.assert_allclose(distant, near, rtol=1e-5)
