"""Log-linear models and latent classes without sampling: likelihoods, searches and refusals."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import optimize, special

import crmodels as cr
from crmodels.captures.words import reworded
from crmodels.contingency.loglinear import LogLinear
from crmodels.contingency.search import leading_loglinear
from crmodels.contingency.tables import table_of
from crmodels.diagnosis.lists import rival_models
from crmodels.formulations.conditional import log_conditional
from tests.counted import exact
from tests.counted.exact import HEPATITIS, from_counts, integrals, outside, table

ARTIFICIAL = from_counts([20, 30, 0, 40, 0, 6, 0])
TOWNS = cr.Captures.from_lists(
    pd.concat(
        [
            HEPATITIS.patterns().assign(town="a"),
            HEPATITIS.patterns().assign(town="b", count=[9, 30, 4, 11, 0, 8, 2]),
        ]
    ),
    stratum="town",
)


def test_the_log_linear_probabilities_are_the_plain_ones():
    model = cr.lists(TOWNS, "stratum:P:Q + Q:E")
    terms = model.coords["list_term"]
    assert terms == ("P[a]", "P[b]", "Q[a]", "Q[b]", "E[a]", "E[b]", "P:Q[a]", "P:Q[b]", "Q:E")
    beta = np.random.default_rng(1).normal(size=9)
    log_history, log_detect, log_miss = integrals(model, list_coef=beta)
    X = exact.design(TOWNS, ["P", "Q", "E", "P:Q", "Q:E"])
    log_p = special.log_softmax(beta[[[0, 2, 4, 6, 8], [1, 3, 5, 7, 8]]] @ X.T, axis=1)
    expected = log_p[TOWNS.stratum_index, TOWNS.histories() @ [4, 2, 1]]
    np.testing.assert_allclose(log_history[model.crmodels.observation.group], expected)
    np.testing.assert_allclose(np.exp([log_miss, log_detect]).sum(axis=0), 1)
    np.testing.assert_allclose(log_miss, log_p[:, 0])


def test_the_latent_classes_are_a_plain_mixture():
    model, rng = cr.lists(HEPATITIS, heterogeneity="mixture", classes=3), np.random.default_rng(1)
    V, p = np.array([0.5, 0.2]), rng.random((3, 3))
    values = {"class_stick": -np.log1p(-V), "class_logit": special.logit(p).ravel()}
    log_history, log_detect, log_miss = integrals(model, concentration=1.0, **values)
    f = np.where(exact.cells(3)[:, None], p, 1 - p).prod(axis=2) @ [0.5, 0.1, 0.4]
    group = model.crmodels.observation.group
    np.testing.assert_allclose(np.exp(log_history[group]), f[HEPATITIS.histories() @ [4, 2, 1]])
    np.testing.assert_allclose(np.exp([log_miss[0], log_detect[0]]), [f[0], 1 - f[0]])
    data = model.crmodels.observation.simulate(values, np.array([40_000]), rng).data
    assert (np.abs(exact.counts_of(data) - 40_000 * f[1:]) < 4 * np.sqrt(40_000 * f[1:])).all()


def maximum(model):
    """N and the deviance at the maximum of the model's own likelihood, given n."""
    specification, data = model.crmodels, model.crmodels.data

    def graphs(theta):
        height = log_conditional(specification, theta)
        log_detect = specification.observation.integrate(theta).log_detect[0]
        return height, pt.grad(height, theta["list_coef"]), log_detect

    function = specification.function(graphs, interpreted=True)

    def negative(beta):
        height, slope, _ = function({"list_coef": beta})
        return -height, -np.array(slope)

    found = optimize.minimize(negative, specification.starts()["list_coef"], jac=True, tol=1e-7)
    y = data.patterns()["count"]
    log_detect = function({"list_coef": found.x})[2]
    return data.n / np.exp(log_detect), 2 * (special.xlogy(y, y / data.n).sum() + found.fun)


def reference_maxima(rows):
    known = outside("lists", "reference_loglinear.csv").dropna(subset="N").fillna("")
    assert len(known) == 20
    for row in known.iloc[rows].itertuples():
        N, deviance = maximum(cr.lists(table(row.table), row.interactions.replace(" ", "+") or "1"))
        assert pytest.approx(row.N, rel=1e-5) == N, row
        assert deviance == pytest.approx(row.deviance, abs=1e-4), row


def test_some_reference_maxima():
    reference_maxima([5, 9, 17])


@pytest.mark.slow
def test_all_reference_maxima():
    reference_maxima(slice(None))


@pytest.mark.parametrize(
    ("text", "terms"),
    [
        ("~ 1", []),
        ("Q:P", ["P:Q"]),
        ("P*Q + E", ["P:Q"]),
        (".^2", ["P:Q", "P:E", "Q:E"]),
        ("~ (E + Q + P)**2 - P:E", ["P:Q", "Q:E"]),
        (".^2 - P:Q", ["P:E", "Q:E"]),
        ("P:Q + Q:E - `Q`:P", ["Q:E"]),
        ("`P`:(Q + E)", ["P:Q", "P:E"]),
    ],
)
def test_formulas(text, terms):
    assert cr.lists(HEPATITIS, text).coords["list_term"] == ("P", "Q", "E", *terms)


def test_an_interaction_brings_those_within_it_and_names_stay_text():
    data = from_counts(np.arange(1, 16), ["St. Mary's", "1", "class", "C"])
    model = cr.lists(data, "`St. Mary's`:`1`:C")
    assert model.coords["list_term"][4:] == (
        "St. Mary's:1",
        "St. Mary's:C",
        "1:C",
        "St. Mary's:1:C",
    )
    for text in cr.results.leading_models(data)["model"]:
        assert text in (own := str(cr.lists(data, text).crmodels.observation)) or "indep" in own


@pytest.mark.parametrize(
    ("data", "arguments", "message"),
    [
        (HEPATITIS, {"interactions": "P*Q*E"}, "interaction of all the lists"),
        (from_counts([3, 4, 2]), {"interactions": "A:B"}, "unseen_interaction"),
        (HEPATITIS, {"interactions": "P:X"}, "'X'"),
        (HEPATITIS, {"interactions": "P:Q Q:E"}, "cannot be read"),
        (from_counts(np.ones(7, int), "123"), {"interactions": "1:2"}, "is a number"),
        (HEPATITIS, {"interactions": "(.^9)^9"}, "too high a power"),
        (HEPATITIS, {"interactions": "P:{1 / 0}"}, "only the names of lists"),
        (from_counts(np.ones(15, int)), {"interactions": ".^3 - A:B"}, "Take that away too"),
        (HEPATITIS, {"interactions": "log(P):Q"}, "only the names of lists"),
        (HEPATITIS, {"interactions": "stratum:P:Q"}, "'stratum'"),
        (HEPATITIS, {"interactions": "P:Q", "heterogeneity": "mixture"}, "one or the other"),
        (HEPATITIS, {"heterogeneity": "beta"}, "Use one of"),
        (HEPATITIS, {"classes": 3}, "applies only"),
        (HEPATITIS, {"complete": True}, "applies only"),
        (HEPATITIS, {"interactions": "graphs", "complete": True}, "Set M"),
        (HEPATITIS, {"interactions": "graphs", "N_prior": "poisson"}, "NegativeBinomial"),
        (HEPATITIS, {"interactions": "graphs", "method": "augmented"}, "sampler of its own"),
        (HEPATITIS, {"interactions": "graphs", "priors": {"graph": 1}}, "own priors"),
        (HEPATITIS, {"M": 100}, "271 people seen"),
        (ARTIFICIAL, {"interactions": "A:B", "N_prior": "uniform"}, "improper"),
        (TOWNS, {"interactions": "graphs"}, "one stratum"),
        (TOWNS, {"heterogeneity": "mixture"}, "one stratum"),
        (from_counts(np.ones(127, int), "ABCDEFG"), {"interactions": "graphs"}, "at most 6"),
        (cr.datasets.load("hares"), {}, "from_lists"),
    ],
)
def test_refusals(data, arguments, message):
    with pytest.raises(cr.ModelError, match=message):
        cr.lists(data, **arguments)


def test_other_builders_know_that_lists_have_no_order():
    assert cr.closed(HEPATITIS).coords["p_term"] == ("Intercept", "time[T.2]", "time[T.3]")
    for term in "b", "B", "Time":
        with pytest.raises(cr.ModelError, match="no order"):
            cr.closed(HEPATITIS, f"~ {term}")
    with pytest.raises(cr.ModelError, match="lists in place of occasions"):
        cr.jolly_seber(HEPATITIS)


@pytest.mark.parametrize(
    ("terms", "is_free"), [((), False), ((3,), True), ((3, 5, 6), True), ((5, 6), False)]
)
def test_which_models_have_no_estimate(terms, is_free):
    """Chan, Silverman and Vincent's example, in which only A and B overlap."""
    assert LogLinear(table_of(ARTIFICIAL), terms).unbounded().tolist() == [is_free]


def test_a_stratum_without_overlaps_has_no_estimate():
    counts = np.array([[0, 9, 8, 3], [0, 5, 4, 0], [0, 0, 0, 0]])
    assert LogLinear(counts, ()).unbounded().tolist() == [False, True, True]


def test_the_search_finds_every_model_of_three_lists_and_the_true_one_of_five():
    assert len(leading_loglinear(table_of(HEPATITIS))[0]) == 8
    model = cr.lists(from_counts(np.ones(31, dtype=int)), "A:B + C:D:E")
    truth = {"N": 20_000, "list_coef": [-1, -1, -1, -1, -1, 0.8, 0.5, -0.5, 0.5, 1]}
    best = cr.results.leading_models(cr.simulate(model, truth, random_seed=1).data, count=1)
    assert best["model"].tolist() == ["A:B + C:D:E"] * 2
    assert (best["lower"] < 20_000).all() and (best["upper"] > 20_000).all()


@pytest.mark.slow
def test_the_search_approximates_the_exact_posterior():
    model = cr.lists(HEPATITIS, "P:Q + Q:E")
    own = model.crmodels.observation.model
    N = exact.loglinear(HEPATITIS, model.coords["list_term"], own.mean, own.sd, 2000)
    rows = cr.results.leading_models(HEPATITIS).query("family == 'log-linear'").set_index("model")
    found = rows.loc["P:Q + Q:E", ["lower", "median", "upper"]].tolist()
    assert found == pytest.approx([N.quantile(q) for q in (0.025, 0.5, 0.975)], rel=0.03)


def test_messages_speak_of_people_but_leave_names_alone():
    text = "An animal's list 'animal' has 3 animals on occasions=2 occasions; see `animal`."
    expected = "A person's list 'animal' has 3 people on occasions=2 lists; see `animal`."
    assert reworded(text, HEPATITIS) == expected
    assert reworded(text, cr.datasets.load("hares")) == text
    with pytest.warns(cr.CRWarning, match="None of the 12 people is on two lists"):
        cr.lists(from_counts([5, 7, 0]))


def test_a_prior_of_ones_own_leaves_the_classes_to_nuts():
    usual = cr.lists(HEPATITIS, heterogeneity="mixture")
    own = cr.lists(
        HEPATITIS, heterogeneity="mixture", priors={"concentration": pm.Gamma.dist(2, 1)}
    )
    assert cr.steps.OwnChain.competence(usual["class_logit"]) > 0
    assert cr.steps.OwnChain.competence(own["class_logit"]) == 0


def test_graphs_that_the_data_reject_are_no_rivals():
    model = cr.lists(HEPATITIS, ".^2")
    study = cr.simulate(model, {"N": 50_000, "list_coef": [-2, -2, -2, 1, 1, 1]}, random_seed=1)

    def codes(N):
        fit = SimpleNamespace(data=study.data, N=np.linspace(0.9 * N, 1.1 * N, 100))
        return [(x.code, x.serious) for x in rival_models(fit)]

    assert codes(50_000) == [] and codes(35_000) == [("models_disagree", True)]


def test_the_models_of_the_uk_disagree():
    def finding(low, high):
        (found,) = rival_models(SimpleNamespace(data=table("uk5"), N=np.linspace(low, high, 100)))
        return found.code, found.serious

    assert finding(10_000, 13_000) == ("models_disagree", True)
    assert finding(10_000, 34_000) == ("models_disagree", False)
