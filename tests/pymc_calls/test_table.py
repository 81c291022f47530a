"""PyMC's and ArviZ's own calls on the builders' models: a function for each kind of call.

A few cells run by default, and under `slow` each call meets every builder and every method.
CRMODELS_WHOLE_TABLE=1 adds all other pairs of a builder and a method.
"""

import itertools
import os
import warnings

import cloudpickle
import matplotlib.pyplot as plt
import numpy as np
import pymc as pm
import pytest
from pymc.model_graph import ModelGraph

import crmodels as cr
from crmodels import compat
from crmodels.kernels import graphs
from crmodels.specification import specification_of
from tests.exact import assert_same
from tests.pymc_calls.cases import BUILDERS, METHODS, Case, around, fitted, sample

az = compat.arviz()
QUIET = {"progressbar": False}
INTERPRETED = {"compile_kwargs": {"mode": "FAST_COMPILE"}}


def posterior(fit):
    return compat.group(fit, "posterior")


def few(fit):
    groups = compat.groups(fit)
    kept = {"posterior": groups["posterior"].isel(draw=slice(None, None, 8))}
    return compat.make_result(kept | {k: x for k, x in groups.items() if k.endswith("_data")})


def log_likelihood(case):
    fit, model = fitted(case)
    ours = compat.group(cr.checking.log_likelihood(few(fit), model), "log_likelihood")["captures"]
    theirs = pm.compute_log_likelihood(few(fit), model=model, **QUIET, **INTERPRETED)
    kept = model.crmodels.observation.is_informative
    assert ours.shape == (2, 50, kept.sum())
    for each in theirs.log_likelihood["captures"], fit.log_likelihood["captures"][:, ::8]:
        np.testing.assert_allclose(each[..., kept], ours, rtol=1e-7)
        np.testing.assert_allclose(each[..., ~kept], 0, atol=1e-12)
    assert az.loo(fit).p_loo > 0 if not compat.USES_DATATREE else az.loo(fit).p > 0
    assert set(az.compare({"this": fit, "that": fit}).index) == {"this", "that"}


def posterior_predictive(case):
    fit, model = fitted(case)
    fit = few(fit)
    pm.sample_posterior_predictive(fit, model, extend_inferencedata=True, random_seed=1, **QUIET)
    seen, again = fit.observed_data["captures"], fit.posterior_predictive["captures"]
    assert again.shape[2:] == seen.shape and seen.size <= 5 * model.crmodels.data.n
    each = again.values.reshape(100, len(seen), -1).sum(axis=2)
    assert each.min() >= 1 and abs(each.sum(axis=1).mean() - seen.sum()) < each.sum(axis=1).std()
    az.plot_ppc_dist(fit) if compat.USES_DATATREE else az.plot_ppc(fit)
    plt.close("all")
    assert len(model.observed_RVs) == 1


def prior_predictive(case):
    model = case.build()
    drawn = pm.sample_prior_predictive(30, model=model, random_seed=1)
    assert {x.name for x in model.free_RVs} <= set(drawn.prior.data_vars)
    captures = drawn.prior_predictive["captures"].values.reshape(30, model.crmodels.data.n, -1)
    assert captures.any(axis=2).all() and len(np.unique(captures.sum(axis=(1, 2)))) > 3
    if case.method in ("ordered", "count_prior"):
        assert (drawn.prior["z"].sum("animal") == drawn.prior["N"]).all()


def finished(model, **options):
    fit = sample(model, **options)
    if specification_of(model).is_stage_one:
        return cr.pprb(fit, model, random_seed=1, check=False, **QUIET)
    return fit


def copies(case):
    fit, model = fitted(case)
    for copied in model.copy(), cloudpickle.loads(cloudpickle.dumps(model)):
        assert cr.diagnose(fit, copied).codes == cr.diagnose(fit, model).codes
    assert_same(posterior(sample(model.copy())), posterior(fit), case.parameter, least_ess=50)
    fixed = {case.parameter: case.value}
    expected = posterior(sample(case.marginal()(priors=fixed), 1000))
    for changed in pm.do(model, fixed), pm.observe(model, fixed):
        own = finished(changed)
        assert_same(posterior(own), expected, "N", least_ess=100)
        assert cr.summary(own).priors[case.parameter] == f"fixed at {case.value:g}"
        assert len(cr.goodness_of_fit(own, changed, draws=20, random_seed=1).p_values)
        assert "missed_mass" not in cr.diagnose(own, changed).codes
        with pytest.raises(cr.ModelError, match="replaced in it"):
            cr.rebuild_model(own)


def data(case):
    name, value = case.parameter, case.value
    model = case.build(priors={name: lambda name: pm.Data(name, 1.3 * value)})
    first, known = finished(model), len(graphs._compiled)
    pm.set_data({name: value}, model=model)
    second = finished(model)
    assert len(graphs._compiled) == known or known == graphs._KEPT
    expected = sample(case.marginal()(priors={name: value}), 1000)
    assert_same(posterior(second), posterior(expected), "N", least_ess=100)
    with pytest.raises(cr.ModelError, match="Set it back"):
        cr.diagnose(first, model)

    def prior(own):
        return pm.TruncatedNormal(own, pm.Data("centre", 1.3 * value), value / 100, lower=0)

    model = case.build(priors={name: prior})
    pm.set_data({"centre": value}, model=model)
    assert posterior(sample(model))[name].mean() == pytest.approx(value, rel=0.01)


def picture(case):
    model = case.build()
    graph = ModelGraph(model)
    plates = {dim for plate in graph.get_plates() for dim in plate.dim_info.names}
    assert "seen_animal" in plates
    parents = graph.make_compute_graph()["captures"]
    assert case.parameter in parents and ("z" in parents) == ("z" in model.named_vars)
    for copied in model, model.copy():
        assert "f()" not in copied.str_repr() + copied._repr_latex_()
        assert "constant>" not in copied.str_repr()
    pytest.importorskip("graphviz")
    assert "CaptureHistories" in pm.model_to_graphviz(model).source


def other_algorithms(case):
    fit, model = fitted(case)
    if model.discrete_value_vars:
        calls = [
            lambda: pm.find_MAP(model=model, **QUIET),
            lambda: pm.find_hessian(model.initial_point(), model=model),
            lambda: pm.sample_smc(20, model=model, chains=1, cores=1, **QUIET),
        ]
        for call in calls:
            with pytest.raises(cr.ModelError, match="method='marginal'"):
                call()
        with pytest.raises(Exception, match="Discrete variables"):
            pm.fit(10, model=model, **QUIET)
        with pytest.raises(cr.ModelError, match="cannot sample the latent"):
            sample(model, nuts_sampler="numpyro")
        return
    _check_mode_and_curvature(model)
    if "animal" in model.coords:
        return  # with an effect for each animal, the rest are rough or slow by their own nature
    draws = posterior(fit)[case.parameter]
    others = [pm.sample_smc(500, model=model, chains=1, cores=1, random_seed=1, **QUIET)]
    adam = {"obj_optimizer": pm.adam(learning_rate=0.01), "random_seed": 1}
    others.append(pm.fit(3000, model=model, **adam, **QUIET).sample(500, random_seed=1))
    for other in others:
        assert abs(posterior(other)[case.parameter].mean() - draws.mean()) < 0.5 * draws.std()


def _check_mode_and_curvature(model):
    mode = pm.find_MAP(model=model, **QUIET)
    point = {x.name: mode[x.name] for x in model.value_vars}
    natural = graphs.Function(model.value_vars, [model.dlogp(jacobian=False)], True)
    assert np.abs(natural(*point.values())[0]).max() < 0.05
    slope = graphs.Function(model.value_vars, [model.dlogp()], True)
    hessian, (name, x) = pm.find_hessian(point, model=model), next(iter(point.items()))
    step = 1e-4 * (np.arange(x.size) == 0).reshape(x.shape)
    up, down = (np.array(slope(*(point | {name: x + h}).values())[0]) for h in (step, -step))
    np.testing.assert_allclose(np.abs(hessian[0]), np.abs(up - down) / 2e-4, rtol=1e-3, atol=1e-3)


def numpyro(case):
    pytest.importorskip("numpyro")
    fit, model = fitted(case)
    if model.discrete_value_vars:
        with pytest.raises(ValueError, match="NUTS|differentiable"):
            pm.sample(model=model, nuts_sampler="numpyro")
        return
    other = sample(model, nuts_sampler="numpyro")
    assert_same(posterior(other), posterior(fit), case.parameter, least_ess=50)


def added_variable(case):
    def extended(model):
        with model:
            pm.Normal("gauge", model[case.parameter], case.value / 20, observed=case.value)
        return model

    own, plain = sample(extended(case.build())), fitted(case)[0]
    assert posterior(own).attrs["sampler"] == posterior(plain).attrs["sampler"]
    assert set(own.observed_data.data_vars) == {"captures", "gauge"}
    assert posterior(own)[case.parameter].std() < case.value / 17


def two_builders(case):
    def joint(build):
        with pm.Model() as model:
            shared = model.register_rv(around(case.value), "shared")
            first = build(name="a", priors={case.parameter: shared})
            build(name="b", priors={case.parameter: shared})
        assert first.root is model
        return model

    model = joint(case.build)
    if case.method == "conditional":
        with pytest.raises(cr.ModelError, match="method='marginal'"):
            sample(model)
        return
    fit = sample(model)
    expected = posterior(sample(joint(case.marginal()), 1000))
    assert_same(posterior(fit), expected, "a::N", "b::N", "shared", least_ess=50)
    assert {"a::N", "b::N"} <= set(cr.summary(fit).to_frame().index)
    assert len(cr.goodness_of_fit(cr.part(fit, "b"), model, draws=20, random_seed=1).p_values)


CALLS = [log_likelihood, posterior_predictive, prior_predictive, picture, copies, data]
CALLS += [other_algorithms, numpyro, added_variable, two_builders]
COVER = [("m0", "marginal"), ("mh", "SCD2"), ("m0", "count_prior"), ("closed", "conditional")]
COVER += [("stratified", "augmented"), ("scr", "marginal"), ("own", "ordered"), ("m0", "SCD1")]
COVER += [("related", "marginal")]


def cells():
    pairs = (
        itertools.product(BUILDERS, METHODS) if os.environ.get("CRMODELS_WHOLE_TABLE") else COVER
    )
    for pair, call in itertools.product(pairs, CALLS):
        is_quick = call is picture or (pair == COVER[0] and call not in (other_algorithms, numpyro))
        marks = [] if is_quick else [pytest.mark.slow]
        if not is_quick and pair not in (COVER[0], COVER[2]):
            marks.append(pytest.mark.long)
        yield pytest.param(call, case := Case(*pair), marks=marks, id=f"{case}-{call.__name__}")


@pytest.mark.parametrize(("call", "case"), list(cells()))
def test_the_table(call, case):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The effect of Potentials")
        call(case)
