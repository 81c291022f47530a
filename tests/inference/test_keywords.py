"""`cr.sample` honours a keyword or refuses it, whichever sampler runs."""

import logging

import numpy as np
import pymc as pm
import pytest

import crmodels as cr
from crmodels import compat
from crmodels.inference import limits, sampling, stepping

DATA = cr.datasets.load("simulated_m0")
RUN = {"draws": 30, "tune": 30, "chains": 2, "cores": 1, "random_seed": 1}
RUN |= {"progressbar": False, "check": False}
MODELS = {
    "marginal": lambda: cr.m0(DATA),
    "fixed": lambda: cr.m0(DATA, priors={"p": 0.2}),
    "augmented": lambda: cr.m0(DATA, method="augmented", M=100),
    "no NUTS": lambda: cr.m0(DATA, method="count_prior", M=100, priors={"p": 0.2}),
    "SCD2": lambda: cr.mh(DATA, method="semi_complete"),
}
NUTPIE = {"nuts_sampler": "nutpie"}


class Called(Exception):
    pass


@pytest.fixture
def call(monkeypatch):
    """The name and keywords of the sampler that `cr.sample` calls, which is not run."""

    def call(model, **options):
        def stop(name):
            def stand_in(*arguments, **keywords):
                raise Called(name, keywords)

            return stand_in

        class Pymc:
            modelcontext, sample = staticmethod(pm.modelcontext), staticmethod(stop("pm.sample"))

        monkeypatch.setattr(sampling, "pm", Pymc)
        monkeypatch.setattr(sampling, "Continuous", stop("continuous"))
        for name in "CollapsedMove", "Sweep":
            stand_in = type(name, (), {"__init__": lambda *_, **__: None, "vars": []})
            monkeypatch.setattr(stepping, name, stand_in)
        monkeypatch.setattr(stepping, "_trace_of", lambda *_: None)
        monkeypatch.setattr(sampling, "assigned_steps", lambda model, options: {"nuts"})
        with pytest.raises(Called) as called:
            cr.sample(MODELS[model](), **RUN | options)
        return called.value.args

    return call


@pytest.mark.parametrize(
    "model", ["marginal", "fixed", pytest.param("augmented", marks=pytest.mark.slow), "SCD2"]
)
def test_bad_keywords_are_refused_on_every_route(model):
    model = MODELS[model]()
    for options, message in [
        ({"target_acept": 0.99}, "no keyword 'target_acept'. Did you mean 'target_accept'"),
        ({"target_accept": 95}, "between 0 and 1"),
        ({"target_accept": float("nan")}, "between 0 and 1"),
        ({"nuts": {"target_accept": "high"}}, "between 0 and 1"),
        ({"nuts_sampler_kwargs": {"target_accept": 1}}, "between 0 and 1"),
        ({"target_accept": 0.9, "nuts": {"target_accept": 0.8}}, "given twice"),
        ({"target_accept": 0.9, "tune": 0}, "reached by tuning"),
        ({"nuts": {"max_treedept": 12}}, "'max_treedept'.* would be ignored"),
        ({"nuts": {"max_treedepth": 0}}, "max_treedepth must be"),
        ({"nuts": {"init_mean": 0}}, "'init_mean'.* would be ignored"),
        ({"nuts": 0.9}, "nuts must be a dict"),
        ({"nuts_sampler": "nutpy"}, "Did you mean 'nutpie'"),
        ({"initvals": {"typo": 0.3}}, "initvals .* not 'typo'"),
        ({"initvals": {"p_detect": 0.3}}, "initvals .* not 'p_detect'"),
        ({"initvals": [{}, {}, {}]}, "each of the 2 chains"),
        ({"var_names": ["typo"]}, "var_names cannot hold 'typo'"),
        ({"var_names": []}, "var_names must hold"),
        ({"idata_kwargs": {"typo": True}}, "idata_kwargs cannot hold 'typo'"),
        ({"idata_kwargs": {"log_likelihood": ["y"]}}, "cannot hold 'y'"),
        ({"idata_kwargs": {"save_warmup": True}}, "discard_tuned_samples=False"),
        ({"metropolis": {"scaling": 2}}, "metropolis"),
        ({"step": pm.Slice}, "step must be"),
        ({"n_init": 10}, "ADVI"),
        ({"cores": 0}, "cores must be"),
        ({"draws": True}, "draws must be"),
        ({"check": "no"}, "check must be True or False"),
        ({"collapse": "no"}, "collapse must be True or False"),
        ({"progressbar": "no"}, "progressbar must be True or False"),
    ]:
        with pytest.raises(cr.ModelError, match=message):
            cr.sample(model, **RUN | options)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ("fixed", {"target_accept": 0.9}, "drawn directly, so target_accept would be ignored"),
        ("fixed", NUTPIE, "nuts_sampler would be ignored"),
        ("no NUTS", {"target_accept": 0.9}, "target_accept are for the step 'nuts'"),
        ("no NUTS", {"add_subtract": {"proposl": "any"}}, "Did you mean 'proposal'"),
        ("augmented", {"add_subtract": {"proposal": "any"}}, "chosen for this model are"),
        ("augmented", {"init": "adapt_diag"}, "init would be ignored"),
        ("augmented", {"initvals": {"z": [1, 0]}}, r"whole numbers, of shape \(100,\)"),
        ("augmented", NUTPIE, "cannot sample the latent variables"),
        ("no NUTS", {"initvals": {"N": 30.5}}, "must be a whole number"),
        ("marginal", {"initvals": {"p": np.nan}}, "must be a finite number"),
        ("marginal", {"initvals": {"N": 30}}, "not 'N'. Use one of: p"),
        ("marginal", NUTPIE | {"init": "adapt_diag"}, "or use nuts_sampler='pymc'"),
        ("marginal", NUTPIE | {"callback": print}, "callback would be ignored"),
        ("marginal", NUTPIE | {"initvals": [{"p": 0.2}, {"p": 0.3}]}, "initvals would be ignored"),
        ("marginal", NUTPIE | {"compile_kwargs": {"mode": "FAST_COMPILE"}}, "'mode'.* ignored"),
        ("marginal", NUTPIE | {"nuts": {"step_scale": 0.1}}, "'step_scale'.* ignored"),
    ],
)
def test_what_this_sampler_would_ignore_is_refused(model, options, message):
    with pytest.raises(cr.ModelError, match=message):
        cr.sample(MODELS[model](), **RUN | options)


def test_a_step_made_by_hand_refuses_an_unknown_setting():
    model = MODELS["no NUTS"]()
    with pytest.raises(cr.ModelError, match="no setting 'proposl'"):
        cr.steps.AddSubtract([model["N"], model["z"]], model=model, proposl="any")


@pytest.mark.parametrize("spelling", ["nuts", "nuts_sampler_kwargs"])
def test_every_spelling_of_the_target_reaches_the_sampler(call, spelling):
    name, given = call("marginal", **{spelling: {"target_accept": 0.99}})
    assert (name, given["target_accept"], given["only_nuts"]) == ("continuous", 0.99, True)
    name, given = call("augmented", **{spelling: {"target_accept": 0.99}})
    assert (name, given["nuts"]) == ("pm.sample", {"target_accept": 0.99})


@pytest.mark.parametrize("model", ["marginal", "augmented", "SCD2"])
def test_other_settings_of_nuts_keep_our_target(call, model):
    settings = {"max_treedepth": 12}
    for options in {"nuts": settings}, settings:
        assert call(model, **options)[1]["nuts"] == {"target_accept": 0.9, "max_treedepth": 12}
    assert settings == {"max_treedepth": 12}


def test_keywords_that_ask_for_nothing_change_nothing(call):
    nothing = {"step": None, "initvals": None, "init": "auto", "nuts": {}, "nuts_sampler": None}
    assert call("marginal", **nothing, return_inferencedata=True) == call("marginal")


def test_starting_one_variable_keeps_the_others_starts(call):
    default = call("SCD2")[1]["initvals"]
    assert call("SCD2", initvals={"mu": -1})[1]["initvals"] == default | {"mu": -1}
    assert len(default) == 2


def test_continuous_effects_get_our_steps_unless_nuts_alone_is_asked_for(call):
    def steps(**options):
        return [type(step).__name__ for step in call("SCD2", **options)[1]["step"]]

    assert steps() == ["CollapsedMove", "Sweep"] and steps(collapse=False) == ["Sweep"]
    assert call("SCD2", collapse=False, target_accept=0.95)[0] == "continuous"
    assert call("SCD2", **NUTPIE)[0] == "continuous"
    for options in {"nuts_sampler": "pymc"}, {"init": "adapt_diag"}:
        assert "step" not in call("SCD2", **options)[1]


@pytest.mark.parametrize("sampler", ["pymc", pytest.param("nutpie", marks=pytest.mark.slow)])
def test_settings_show_in_the_result(sampler):
    options = {"nuts": {"max_treedepth": 1}, "discard_tuned_samples": False}
    fit = cr.sample(MODELS["marginal"](), nuts_sampler=sampler, **RUN, **options)
    assert fit.sample_stats["n_steps"].max() == 1
    assert compat.group(fit, "warmup_posterior").sizes["draw"] == 30


def test_transformed_variables_are_kept_on_request():
    fit = cr.sample(MODELS["marginal"](), idata_kwargs={"include_transformed": True}, **RUN)
    p = fit.posterior["p"]
    np.testing.assert_allclose(fit.posterior["p_logodds__"], np.log(p / (1 - p)))
    assert fit.posterior.attrs["method"] == "marginal" and "N" in fit.posterior


def test_pymcs_convergence_checks_run_on_request(caplog):
    for wanted in False, True:
        with caplog.at_level(logging.INFO, "pymc"):
            cr.sample(MODELS["marginal"](), compute_convergence_checks=wanted, **RUN)
        assert ("too small to check convergence" in caplog.text) == wanted


@pytest.mark.parametrize("model", ["marginal", "fixed", "augmented"])
@pytest.mark.parametrize(
    "size", [{"draws": 10**12}, {"tune": 10**12}, {"draws": np.int64(2**62)}, {"chains": 10**6}]
)
def test_a_run_beyond_memory_is_refused_before_it_starts(model, size):
    with pytest.raises(cr.ModelError, match=f"{next(iter(size))}=.*(at most|limit of)"):
        cr.sample(MODELS[model](), **RUN | size)


def test_the_limit_follows_what_a_draw_records(monkeypatch):
    monkeypatch.setattr(limits, "memory", lambda: 16 * 10**6)
    with MODELS["augmented"]() as model:  # p, psi, p_detect, N and 100 of z
        pm.Deterministic("without_dims", model["z"][model["z"] > -1][:46])
    limits.check_size(model, 2000, 500, 2)
    with pytest.raises(cr.ModelError, match="150 numbers a draw.* at most 5,000 .*var_names"):
        limits.check_size(model, 2001, 500, 2)
    limits.check_size(model, 9000, 0, 2, ["p", "psi", "N"])
