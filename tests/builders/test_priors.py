import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import stats

import crmodels as cr
from crmodels.kernels.graphs import Function, value_of
from tests.likelihood import logp_and_gradient

VOLES, HARES = cr.datasets.load("voles"), cr.datasets.load("hares")


class Prior:
    """The protocol of pymc-extras' Prior."""

    def create_variable(self, name):
        return pm.Beta(name, 2, 5)


@pytest.mark.parametrize("prior", [pm.Beta.dist(2, 5), lambda name: pm.Beta(name, 2, 5), Prior()])
def test_each_form_of_prior(prior):
    default = logp_and_gradient(cr.m0(VOLES))(0.0)[0]
    for _ in range(2):  # one prior serves any number of models
        value = logp_and_gradient(cr.m0(VOLES, priors={"p": prior}))(0.0)[0]
        assert value - default == pytest.approx(stats.beta.logpdf(0.5, 2, 5))


def test_a_function_may_derive_the_parameter():
    variance = pm.InverseGamma.dist(2, 1)
    derived = cr.mh(HARES, priors={"sigma": lambda name: pt.sqrt(pm.InverseGamma("v", 2, 1))})
    named = cr.mh(HARES, priors={"sigma2": variance})
    assert "sigma" in derived.named_vars
    assert logp_and_gradient(derived)(-1, 0.3)[0] == pytest.approx(
        logp_and_gradient(named)(-1, 0.3)[0]
    )


def test_a_prior_that_reaches_past_the_range_is_cut_to_it():
    model = cr.mh(HARES, priors={"sigma": pm.Normal.dist(0, 1)})
    difference = logp_and_gradient(cr.mh(HARES))(-1, 0.3)[0] - logp_and_gradient(model)(-1, 0.3)[0]
    assert difference == pytest.approx(0, abs=1e-7)


@pytest.mark.parametrize(
    "prior",
    [
        pm.TruncatedNormal.dist(0.9, 0.5, lower=0),
        pm.Uniform.dist(0, 2),
        pm.HalfNormal.dist(1),
        lambda name: pm.Normal(name, 0.9, 0.5),
        lambda name: 2 * pm.Beta("half", 1, 1),
    ],
)
def test_no_prior_lets_a_probability_pass_one(prior):
    model = cr.m0(VOLES, priors={"p": prior})
    at = Function(
        model.value_vars, [*model.replace_rvs_by_values([model["p"]]), model.logp()], True
    )
    for x in -3.0, 0.4, 3.0:
        p, logp = at(x)
        assert np.isfinite(logp) == (0 < p < 1)


@pytest.mark.parametrize("formula", ["~ 0 + thin + C(year)", "~ 0 + C(year) + thin"])
def test_the_default_prior_finds_the_level_in_any_order_of_terms(formula):
    mice = cr.datasets.load("simulated_mice")
    model = cr.stratified(mice, formula)
    standardised = value_of(model["abundance_coef_standardised"].owner.inputs[-2])
    means = model.crmodels.population.coefficients.to_natural @ standardised
    is_year = [term != "thin" for term in model.coords["abundance_term"]]
    np.testing.assert_allclose(means, np.log(2 * mice.n / 48) * np.array(is_year), atol=1e-12)


def test_a_start_outside_the_prior_is_not_used():
    assert cr.m0(VOLES).crmodels.priors.starts["p"] == pytest.approx(0.6, abs=0.05)
    assert not cr.m0(VOLES, priors={"p": pm.Uniform.dist(0.9, 1)}).crmodels.priors.starts


def test_coefficients_take_one_prior_or_one_each():
    data = cr.Captures.from_histories([[1, 0, 1], [0, 1, 1], [1, 1, 0]])
    one, each = (
        logp_and_gradient(cr.closed(data, "~ b", priors={"p_coef": pm.Normal.dist(0, sd)}))([0, 0])[
            0
        ]
        for sd in (1, [1, 2])
    )
    assert one - each == pytest.approx(np.log(2))


@pytest.mark.parametrize("formula", ["~ effort", "~ 0 + C(day) + effort"])
def test_the_default_prior_does_not_depend_on_a_covariates_unit_or_origin(formula):
    def density(effort):
        table = {"effort": effort, "day": [1, 1, 2, 2]}
        data = cr.Captures.from_histories([[1, 0, 1, 0], [0, 1, 1, 1]], occasion_table=table)
        model = cr.closed(data, formula)
        return logp_and_gradient(model)(np.linspace(-1, 1, len(model.coords["p_term"])))[0]

    effort = np.array([1.0, 2.0, 4.0, 3.0])
    assert density(effort) == pytest.approx(density(5000 + 1000 * effort))


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"sigmaa": 1}, r"Did you mean 'sigma'\? Its parameters are: mu, p_coef, sigma, sigma2"),
        ({"N": 100}, "N_prior"),
        ({"sigma": -1}, "must be above 0"),
        ({"sigma": [1, 2]}, "one number"),
        ({"sigma": "wide"}, "Give a pm.X.dist"),
        ({"sigma": pm.HalfNormal}, "Give a pm.X.dist"),
        ({"sigma": pm.Poisson.dist(2)}, "continuous distribution"),
        ({"sigma": pm.HalfNormal.dist(shape=3)}, r"has shape \(3,\)"),
        ({"sigma": lambda name: 2.0}, "must return a PyMC variable"),
        ({"sigma": lambda name: 100 * pm.HalfNormal(name)}, "returns another"),
        ({"sigma": pm.Uniform.dist(-2, -1)}, "has no mass between 0 and inf"),
        ({"sigma": 1, "sigma2": 1}, "Give one of them"),
        ({"sigma": pm.HalfFlat.dist()}, "improper"),
        ([("sigma", 1)], "must be a dict"),
    ],
)
def test_bad_priors(priors, message):
    with pytest.raises(cr.ModelError, match=message):
        cr.mh(HARES, priors=priors)


def test_a_model_has_no_dimensions_but_its_own():
    model = cr.mh(HARES, method="augmented", M=99, priors={"p_coef": pm.Normal.dist(0, 1)})
    assert set(model.coords) == {"p_term", "animal", "seen_animal"}
