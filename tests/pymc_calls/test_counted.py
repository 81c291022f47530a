"""PyMC's own calls on the models of lists, removals and batch marks."""

import cloudpickle
import numpy as np
import pymc as pm
import pytest
from pymc.model_graph import ModelGraph

import crmodels as cr
from tests.counted import exact
from tests.counted.exact import from_counts, sample
from tests.exact import Exact, assert_matches, assert_same

pytestmark = pytest.mark.filterwarnings("ignore:The effect of Potentials")
slow, long = pytest.mark.slow, pytest.mark.long
PEOPLE = from_counts([14, 11, 3, 12, 5, 9, 4])
BUILDERS = {
    "list_coef": lambda **k: cr.lists(PEOPLE, "A:B", **k),
    "graph": lambda **k: cr.lists(PEOPLE, "graphs", M=2000, **k),
    "class_logit": lambda **k: cr.lists(PEOPLE, heterogeneity="mixture", classes=3, **k),
    "p": lambda **k: cr.closed(cr.Captures.from_removals([20, 18, 3], [1, 2, 1]), **k),
    "p_sample": lambda **k: cr.closed(cr.Captures.from_batches([20, 25], [0, 9]), **k),
}
OWN = ["graph", "class_logit"]
BARE = {"chains": 2, "cores": 1, "random_seed": 1, "progressbar": False}


@pytest.mark.parametrize("name", BUILDERS)
def test_the_picture(name):
    model = BUILDERS[name]()
    assert name in ModelGraph(model).make_compute_graph()["captures"]
    assert "captures" in model.copy().str_repr()


def test_what_cannot_be_honoured_is_refused():
    with pytest.raises(cr.ModelError, match="cannot handle the discrete"):
        pm.find_MAP(model=BUILDERS["graph"](), progressbar=False)
    with pytest.raises(cr.ModelError, match="none can be fixed"):
        sample(pm.do(BUILDERS["graph"](), {"graph": 2}))
    with BUILDERS["class_logit"]() as model:
        pm.Normal("survey", model["p_detect"], 0.01, observed=0.5)
    with pytest.raises(cr.ModelError, match="cannot honour 'survey'"):
        sample(model)


@slow
@long
@pytest.mark.parametrize("name", BUILDERS)
def test_predictions_and_copies(name):
    model = BUILDERS[name]()
    fit, data = sample(model, 100, tune=100), model.crmodels.data
    again = pm.sample_posterior_predictive(fit, model, random_seed=1, progressbar=False)
    drawn = again.posterior_predictive["captures"].to_numpy().reshape(200, data.n, -1)
    assert drawn.any(axis=2).all()
    spread = drawn.sum(axis=1)
    assert (np.abs(spread.mean(0) - data.histories().sum(0)) <= 2 * spread.std(0)).all()
    prior = pm.sample_prior_predictive(10, model=model, random_seed=1)
    assert prior.prior_predictive["captures"].to_numpy().any(axis=-1).all()
    for copied in model.copy(), cloudpickle.loads(cloudpickle.dumps(model)):
        np.testing.assert_array_equal(
            sample(copied, 100, tune=100).posterior["N"], fit.posterior["N"]
        )
    if name != "p_sample":
        theirs = pm.compute_log_likelihood(fit, model=model, progressbar=False)
        ours = cr.checking.log_likelihood(fit, model)
        np.testing.assert_allclose(
            theirs.log_likelihood["captures"], ours.log_likelihood["captures"], rtol=1e-7
        )


@slow
@long
@pytest.mark.parametrize("name", OWN)
def test_a_bare_pm_sample_and_other_processes(name):
    model = BUILDERS[name]()
    bare = pm.sample(1000, tune=100, model=model, compile_kwargs={"mode": "NUMBA"}, **BARE)
    assert "own_chain_accept" in bare.sample_stats
    assert_same(bare.posterior, sample(model, tune=100).posterior, "p_detect")
    np.testing.assert_array_equal(
        sample(model, 20, tune=20, cores=2, mp_ctx="spawn").posterior["N"],
        sample(model, 20, tune=20).posterior["N"],
    )


@slow
@long
def test_a_term_added_to_the_graphs_is_honoured():
    """Two people who are known to have been missed multiply the posterior by (1 - p*)²."""
    with BUILDERS["graph"]() as model:
        pm.Bernoulli("listed", model["p_detect"], observed=[0, 0])
    plain = sample(BUILDERS["graph"](), 20_000, tune=1).posterior
    N, weights = plain["N"].to_numpy().ravel(), (1 - plain["p_detect"].to_numpy().ravel()) ** 2
    pmf = np.bincount(N, weights) / weights.sum()
    assert_matches(
        sample(model, 2000, tune=10).posterior["N"], Exact(np.arange(len(pmf)), pmf), 200
    )


@slow
@long
def test_two_named_builders():
    with pm.Model() as model:
        BUILDERS["graph"](name="a")
        BUILDERS["list_coef"](name="b")
    fit = sample(model, tune=300)
    assert_matches(fit.posterior["a::N"], exact.graphs(PEOPLE, 2000)[0])
    assert {"a::N", "b::N"} <= set(cr.summary(fit).to_frame().index)
