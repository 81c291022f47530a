"""The exact average over decomposable graphs."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import crmodels as cr
from crmodels.contingency.graphs import decomposable, edges_of
from crmodels.contingency.sums import Blocks
from tests.counted import exact
from tests.counted.exact import HEPATITIS, from_counts, integrals, outside, table
from tests.exact import jeffreys, uniform

LEVELS = 0.025, 0.25, 0.5, 0.75, 0.975
FOUR = from_counts([31, 40, 6, 52, 0, 9, 1, 77, 12, 3, 0, 20, 2, 5, 1])


def test_the_graphs_are_those_without_a_chordless_cycle():
    assert [len(decomposable(lists)) for lists in range(2, 7)] == [2, 8, 61, 822, 18154]
    for lists in 4, 5:
        expected = {" ".join(f"{i}:{j}" for i, j in sorted(x)) for x in exact.chordal(lists)}
        assert {edges_of(x, "01234"[:lists]) for x in decomposable(lists)} == expected


@settings(derandomize=True, max_examples=30, deadline=None)
@given(st.integers(0, 50_000), st.integers(1, 5000), st.floats(0.05, 0.99))
def test_blocks_sum_as_every_term_does(last, n, p):
    def log_term(u):
        return special.gammaln(n + u) - special.gammaln(u + 1) + u * np.log1p(-p)

    blocks, every = Blocks(last, n), log_term(np.arange(last + 1))
    mass = blocks.weights * np.exp(log_term(blocks.nodes) - special.logsumexp(every))
    assert mass.sum() == pytest.approx(1, abs=1e-7)
    cumulative = special.softmax(every).cumsum()
    assert [blocks.quantile(mass, q) for q in (0.024, 0.49)] == [
        np.searchsorted(cumulative, q) for q in (0.024, 0.49)
    ]


@pytest.mark.parametrize(
    ("data", "M", "complete", "N_prior", "log_prior"),
    [
        (HEPATITIS, 5000, True, "jeffreys", jeffreys),
        (HEPATITIS, 300, False, "uniform", uniform),
        (FOUR, 20_000, False, "jeffreys", jeffreys),
        (from_counts([5, 7, 0]), 3000, False, "jeffreys", jeffreys),
        (
            FOUR,
            20_000,
            True,
            cr.abundance.NegativeBinomial(9000, 1e5),
            stats.nbinom(1e5, 1e5 / 109_000).logpmf,
        ),
    ],
)
def test_it_is_the_sum_over_every_N(data, M, complete, N_prior, log_prior):
    average = cr.results.graph_average(data, M=M, complete=complete, N_prior=N_prior)
    N, probabilities = exact.graphs(data, M, log_prior, complete)
    np.testing.assert_allclose(average.probabilities[probabilities.index], probabilities, atol=1e-8)
    assert (average.mean, average.sd) == pytest.approx((N.mean, N.sd), rel=1e-7)
    assert [average.quantile(q) for q in LEVELS] == [N.quantile(q) for q in LEVELS]


@pytest.mark.parametrize(
    "name",
    [
        "hepatitis",
        "diabetes",
        "kosovo",
        "uk5",
        "new_orleans5",
        "netherlands5",
        "uk6",
        "netherlands6",
    ],
)
def test_the_reference_averages(name):
    known = outside("lists", "reference_graphs_N.csv").set_index("table").loc[name]
    top = outside("lists", "reference_graphs_top.csv").fillna("").query("table == @name")
    average = cr.results.graph_average(table(name), M=known["M"], complete=True)
    assert average.leading(5)["edges"].tolist() == top["edges"].tolist()
    np.testing.assert_allclose(average.leading(5)["probability"], top["probability"], atol=1e-6)
    # The reference has three decimals.
    assert (average.mean, average.sd) == pytest.approx((known["mean"], known["sd"]), abs=5.1e-4)
    assert [average.quantile(q) for q in LEVELS] == known.iloc[-5:].tolist()


def test_the_complete_graph_is_left_out_unless_asked_for():
    average = cr.results.graph_average(HEPATITIS)
    assert [average.quantile(q) for q in (0.025, 0.5, 0.975)] == [354, 402, 630]
    assert "P:Q P:E Q:E" not in average.probabilities


@pytest.mark.parametrize("graph", [0, 17, 42, 59])
def test_a_graph_of_the_model_has_its_independences_and_no_others(graph):
    model = cr.lists(from_counts(np.ones(15, dtype=int)), "graphs")
    logits = np.random.default_rng(graph).normal(size=15)
    log_history, log_detect, log_miss = integrals(model, graph=graph, graph_logit=logits)
    assert special.logsumexp(log_history) == pytest.approx(log_detect[0])
    assert np.logaddexp(log_detect, log_miss) == pytest.approx(0)
    log_p = np.r_[log_miss, log_history[model.crmodels.observation.group]].reshape(2, 2, 2, 2)
    edges = edges_of(decomposable(4)[graph], "0123").split()
    for i, j in zip(*np.triu_indices(4, 1), strict=True):
        log_odds_ratios = np.diff(np.diff(log_p, axis=i), axis=j)
        assert np.allclose(log_odds_ratios, 0) == (f"{i}:{j}" not in edges)
