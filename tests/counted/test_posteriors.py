"""Fits to lists, removals and batch marks, against exact posteriors."""

from functools import cache

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import crmodels as cr
from tests.counted import exact
from tests.counted.exact import HEPATITIS, from_counts, outside, sample, table
from tests.exact import assert_matches, assert_mean, ess, jeffreys, uniform

slow, long = pytest.mark.slow, pytest.mark.long
SMALL = from_counts([14, 11, 3, 12, 5, 9, 4])
MEAN, SD = np.array([-1.0, -1, -1, 0]), np.array([2.0, 2, 2, 1])
TERMS, NORMAL = ["A", "B", "C", "A:B"], {"list_coef": pm.Normal.dist(MEAN, SD)}
NEGATIVE_BINOMIAL = cr.abundance.NegativeBinomial(120, 30), stats.nbinom(30, 30 / 150).logpmf


def test_the_bass_by_their_catches():
    days = outside("other", "bass.csv")
    known = exact.removal(days["catch"], 10_000)
    assert known.mean == pytest.approx(1138.673, abs=1e-3)
    model = cr.closed(cr.Captures.from_removals(days["catch"], days["effort"]), M=10_000)
    assert_matches(sample(model).posterior["N"], known)


@slow
def test_the_trout():
    samples = outside("other", "trout.csv").filter(like="pass").to_numpy()
    reference = outside("other", "trout_reference.csv")
    for catches, row in zip(samples, reference.itertuples(), strict=True):
        known = exact.removal(catches, 1000)
        assert known.mean == pytest.approx(row.posterior_mean, abs=2e-3)
        model = cr.closed(cr.Captures.from_removals(catches), M=1000)
        assert_matches(sample(model, random_seed=row.sample).posterior["N"], known)


@slow
def test_removals_with_effort():
    catches, effort = [31, 40, 9, 8], np.array([1800, 3600, 1500, 2400])
    known = exact.removal(catches, 600, effort)
    fit = sample(cr.closed(cr.Captures.from_removals(catches, effort), M=600)).posterior
    assert_matches(fit["N"], known)
    assert_mean(fit["p"], known.means["p"])


def test_the_bluegill():
    known = exact.schnabel([196, 90], [0, 9], 50_000)
    assert known.mean == pytest.approx(2203.892, abs=1e-3)
    fit = sample(cr.closed(cr.datasets.load("bluegill"), M=50_000), check=True)
    assert_matches(fit.posterior["N"], known)
    assert not cr.summary(fit).findings and "2 samples, with batch marks" in str(cr.summary(fit))
    with pytest.raises(cr.ModelError, match="none has a likelihood of its own"):
        cr.checking.log_likelihood(fit)


@slow
def test_the_sunfish():
    rows = outside("other", "sunfish.csv")
    counts, removed = (rows["caught"], rows["recaptured"]), rows["caught"] - rows["released_marked"]
    known = exact.schnabel(*counts, 10_000, removed)
    assert known.mean == pytest.approx(464.735, abs=1e-3)
    data = cr.Captures.from_batches(*counts, removed=removed, marked=rows["marked_before"])
    assert_matches(sample(cr.closed(data, M=10_000), 2000).posterior["N"], known)


@slow
@long
@pytest.mark.parametrize("method", ["count_prior", "augmented", "conditional"])
def test_batch_marks_under_other_methods(method):
    counts = [20, 25, 22], [0, 6, 10]
    data = cr.Captures.from_batches(*counts, removed=[0, 8, 0])
    fit = sample(model := cr.closed(data, method=method, N_prior="uniform", M=300), 3000)
    if method == "conditional":
        fit = cr.pprb(fit, model, random_seed=1, check=False, progressbar=False)
    known = exact.schnabel(*counts, 300, [0, 8, 0], uniform)
    size = cr.summary(fit).to_frame().loc["N", "ess"] if method == "conditional" else None
    assert_matches(fit.posterior["N"], known, size=size)


@slow
@long
def test_many_sites():
    """With Poisson sites, the total has a gamma mean and the sites share p."""
    catches = np.array([[21, 9, 4], [8, 5, 0], [0, 0, 0], [30, 11, 7]])
    fit = sample(cr.stratified(cr.Captures.from_removals(catches), N_prior="jeffreys", M=500))
    assert_matches(fit.posterior["N"], exact.removal(catches.sum(axis=0), 500))
    assert "catches" in cr.goodness_of_fit(fit, draws=40, random_seed=1).p_values


def cell(method, N_prior="jeffreys", log_prior=jeffreys, marks=(slow, long), **options):
    return pytest.param({"method": method, "N_prior": N_prior, **options}, log_prior, marks=marks)


@pytest.mark.parametrize(
    ("options", "log_prior"),
    [
        cell("marginal", marks=slow),
        cell("marginal", *NEGATIVE_BINOMIAL),
        cell("marginal", cr.abundance.Poisson(90), stats.poisson(90).logpmf),
        cell("marginal", cr.abundance.Power(2), lambda N: -2 * np.log(N)),
        cell("marginal", cr.abundance.BetaBinomial(1, 3), stats.betabinom(400, 1, 3).logpmf),
        cell("semi_complete"),
        cell("semi_complete", explicit_N=True),
        cell("augmented", "uniform", uniform),
        cell("ordered"),
        cell("count_prior", *NEGATIVE_BINOMIAL),
        cell("conditional", "uniform", uniform),
        cell("conditional_effects"),
    ],
)
def test_a_log_linear_model_under_every_method_and_prior(options, log_prior):
    known = exact.loglinear(SMALL, TERMS, MEAN, SD, 400, log_prior)
    model, size = cr.lists(SMALL, "A:B", M=400, priors=NORMAL, **options), None
    fit = sample(model, 2000)
    if model.crmodels.is_stage_one:
        fit = cr.pprb(fit, model, random_seed=1, check=False, progressbar=False)
        size = cr.summary(fit).to_frame().loc["N", "ess"]
    assert_matches(fit.posterior["N"], known, size=size)
    assert_mean(fit.posterior["list_coef"][..., -1], known.means["last"], size=size)


@cache
def averaged():
    with pytest.warns(cr.CRWarning, match="N depends on the model"):
        return sample(cr.lists(HEPATITIS, "graphs", M=5000), 2000, tune=10, check=True)


@slow
def test_draws_of_the_graphs():
    known, probabilities = exact.graphs(HEPATITIS, 5000)
    fit = averaged().posterior
    assert_matches(fit["N"], known, least_ess=3000)
    for graph, edges in cr.results.graph_average(HEPATITIS).leading(4)["edges"].items():
        assert_mean(fit["graph"] == graph, probabilities[edges])
    assert cr.summary(averaged()).facts["Data"] == "n = 271 people on 3 lists"


@slow
def test_a_saved_fit_gives_its_table_its_plots_and_its_report(tmp_path):
    fit = cr.load_fit(cr.save_fit(averaged(), tmp_path / "fit.nc"))
    assert fit.posterior.attrs["crmodels_format"] == 3
    leading = cr.results.leading_models(fit, count=2)
    assert leading["family"].tolist() == ["this fit", "log-linear", "log-linear", "graph", "graph"]
    moved = cr.results.unseen_interaction(fit, odds_ratios=[0.5, 1, 2])
    assert (moved["median"] - 271).tolist() == pytest.approx([262, 131, 65.5], rel=0.04)
    page = cr.save_report(fit, tmp_path / "fit.html").read_text("utf-8")
    assert all(
        x in page for x in ("N under other models", "P:Q + P:E + Q:E", "Madigan", "patterns")
    )
    assert "animal" not in page.split("<h2>Plots")[0] and "Not drawn" not in page


@slow
@long
def test_the_complete_graph_is_flagged():
    with pytest.warns(cr.CRWarning):
        fit = sample(cr.lists(HEPATITIS, "graphs", complete=True, M=5000), tune=10, check=True)
    assert_matches(fit.posterior["N"], exact.graphs(HEPATITIS, 5000, complete=True)[0])
    assert "not_identified" in cr.summary(fit).findings.serious.codes


@slow
def test_two_lists_under_an_assumed_odds_ratio():
    """The unseen are those on A alone, times those on B alone, over those on both, times it."""
    fit = sample(cr.lists(from_counts([2000, 3000, 1000])), check=True)
    assert cr.summary(fit).findings.codes == ["two_lists"]
    moved = cr.results.unseen_interaction(fit, odds_ratios=[0.25, 1, 3])
    assert (moved["median"] - 6000).tolist() == pytest.approx([1500, 6000, 18_000], rel=0.01)
    for column, level in ("lower", 0.025), ("upper", 0.975):
        assert_mean(fit.posterior["N"] <= moved.loc[1, column], level, np.sqrt(0.025 * 0.975))


@slow
@long
def test_lists_that_never_overlap_give_a_finite_answer():
    with pytest.warns(cr.CRWarning):
        fit = sample(cr.lists(from_counts([20, 30, 0, 40, 0, 0, 0])), check=True)
    assert np.isfinite(fit.posterior["N"]).all()
    assert "not_identified" in cr.summary(fit).findings.serious.codes
    N = sample(cr.lists(table("uk5"), ".^2")).posterior["N"]
    assert 6155 < N.median() < 20_761  # the profile interval; LA and GP share no one


def classes_by_importance(data, classes, M, log_prior_N):
    """The posterior of N from two million draws of the prior, which suits only a tiny table."""
    rng, size, y = np.random.default_rng(0), 2_000_000, exact.counts_of(data)
    alpha = rng.gamma(0.25, 4, (size, 1))
    left = np.exp(-np.cumsum(rng.exponential(size=(size, classes - 1)) / alpha, axis=1))
    weights = -np.diff(left, axis=1, prepend=1, append=0)
    p = rng.random((size, classes, data.occasions))
    f = np.array([(np.where(x, p, 1 - p).prod(2) * weights).sum(1) for x in exact.cells(3)]).T
    mass, edges = np.histogram(
        f[:, 0], 4000, (0, 1), weights=np.exp(np.log(f[:, 1:] / (1 - f[:, :1])) @ y)
    )
    miss = (edges[1:] + edges[:-1]) / 2
    with np.errstate(divide="ignore"):
        return exact.posterior(
            data.n, M, log_prior_N, np.log(mass) + data.n * np.log1p(-miss), miss
        )


@slow
@long
def test_latent_classes_under_a_bound_and_another_prior():
    data = from_counts([3, 2, 0, 4, 1, 0, 2])
    model = cr.lists(data, heterogeneity="mixture", classes=3, N_prior="uniform", M=30)
    known = classes_by_importance(data, 3, 30, uniform)
    assert_matches(sample(model, tune=200).posterior["N"], known)


@slow
@pytest.mark.parametrize(
    "name", ["hepatitis", *(pytest.param(x, marks=long) for x in ("kosovo", "new_orleans5"))]
)
def test_the_reference_latent_classes(name):
    known = outside("lists", "reference_latent_class.csv").set_index("table").loc[name]
    data = table(name)
    N = sample(cr.lists(data, heterogeneity="mixture", M=21 * data.n), chains=4).posterior["N"]
    assert ess(N, "bulk") >= 400
    assert_mean(N, known["mean"], size=1 / (1 / ess(N) + 1 / known["ESS"]))
    for level in 0.025, 0.25, 0.5, 0.75, 0.975:
        below = (known[f"q{100 * level:g}"] >= N).to_numpy()
        size = 1 / (1 / ess(below) + 1 / known["ESS"])
        assert_mean(below, level, np.sqrt(level * (1 - level)), size)


@slow
@long
@pytest.mark.parametrize(("sites", "size", "is_flagged"), [(20, 200, True), (3, 2000, False)])
def test_many_small_sites_are_flagged(sites, size, is_flagged):
    """With 20 ponds of 200 fish, the 95% interval holds the total in a quarter of studies."""
    rng = np.random.default_rng(1)
    marked, caught = rng.binomial(size, 0.15, (2, sites))
    again = rng.hypergeometric(marked, size - marked, caught).clip(1)
    model = cr.closed(cr.Captures.from_batches(np.c_[marked, caught], np.c_[0 * again, again]))
    assert ("small_strata" in cr.diagnose(sample(model), model).codes) == is_flagged
