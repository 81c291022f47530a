"""The rank of open models, against the numbers of parameters that are known to be estimable."""

import numpy as np
import pymc as pm
import pytest

import crmodels as cr
from crmodels.diagnosis.identification import unidentified
from crmodels.inference.continuous import labelled
from crmodels.specification import Fit
from tests.generated.open_studies import histories

RNG = np.random.default_rng(4)
Y = histories(RNG, 900, 0.75, 0.55, None, periods=5)
ANIMALS = {"sex": RNG.choice(["f", "m"], len(Y)), "mass": RNG.normal(5e4, 3, len(Y))}
YEARS = cr.Captures.from_histories(
    Y, individuals=ANIMALS, times=[0, 365, 730, 1500, 1800], period_table={"wet": [3, 1, 4, 1, 5]}
)
DAYS = Y.repeat(2, axis=1) * (RNG.random((len(Y), 10)) < 0.7)
ROBUST = cr.Captures.from_histories(DAYS[DAYS.any(axis=1)], periods=np.arange(10) // 2)
SITES = cr.Captures.from_histories(Y * RNG.integers(1, 3, Y.shape), states=["a", "b"])
NO_THIRD = Y[:, [0, 1, 3, 4]].any(axis=1)
GAP = cr.Captures.from_histories(Y[NO_THIRD] * [1, 1, 0, 1, 1], sampled=[1, 1, 0, 1, 1])
TIME = {"phi": "~ time", "p": "~ time"}


def findings(model):
    """The rank is the same almost everywhere, so draws of the priors do in place of a fit."""
    specification, free = model.crmodels, model.free_RVs
    draws = pm.draw(free, 120, random_seed=1, mode="FAST_COMPILE")
    posterior = labelled(
        model, {x.name: own[None] for x, own in zip(free, draws, strict=True)}, 1, 120
    )
    for name, dims in specification.yields.items():
        shape = [len(model.coords[dim]) for dim in dims]
        posterior[name] = ("chain", "draw", *dims), np.zeros((1, 120, *shape))
        posterior = posterior.assign_coords({dim: list(model.coords[dim]) for dim in dims})
    return list(unidentified(Fit(model, specification, {}, posterior)))


def marked(model, *names):
    (finding,) = findings(model)
    return [row for row in finding.rows if row.partition("[")[0] in names]


def test_the_last_survival_and_capture_of_a_cjs():
    (finding,) = findings(cr.cjs(YEARS, **TIME))
    assert finding.rows == ("phi[period=4]", "p[period=5]") and not finding.serious
    assert "7 of the model's 8" in finding.message


def test_the_ends_of_a_jolly_seber():
    (finding,) = findings(cr.jolly_seber(YEARS, **TIME))
    assert "11 of the model's 13" in finding.message and finding.serious
    assert [x for x in finding.rows if not x.startswith("entry")] == [
        *("N", "N_alive[1]", "N_alive[5]", "recruits[1]", "recruits[2]", "recruits[5]"),
        *("phi[period=4]", "p[period=1]", "p[period=5]"),
    ]


@pytest.mark.slow
@pytest.mark.parametrize(
    "build",
    [
        lambda: cr.cjs(YEARS),
        lambda: cr.cjs(YEARS, phi="~ time"),
        lambda: cr.cjs(YEARS, phi="~ wet", p="~ time"),
        lambda: cr.cjs(YEARS, phi="~ time + mass", p="~ time"),
        lambda: cr.cjs(YEARS, phi="~ time + sex", p="~ time + sex"),
        lambda: cr.cjs(YEARS, phi="~ (1|time)", p="~ (1|time)"),
        lambda: cr.cjs(YEARS, heterogeneity="mixture"),
        lambda: cr.cjs(ROBUST, **TIME),
        lambda: cr.cjs(ROBUST, emigration="markov"),
        lambda: cr.cjs(SITES, phi="~ state", p="~ state"),
        lambda: cr.jolly_seber(YEARS, phi="~ time"),
        lambda: cr.jolly_seber(YEARS, p="~ time", recruitment="~ 1"),
        lambda: cr.jolly_seber(YEARS, p="~ sex", family="dcm"),
        lambda: cr.jolly_seber(ROBUST, **TIME),
    ],
)
def test_models_of_full_rank(build):
    assert not findings(build())


@pytest.mark.slow
def test_other_deficiencies():
    assert marked(cr.cjs(YEARS, phi="~ time * sex", p="~ time * sex"), "phi") == [
        "phi[period=4, sex=f]",
        "phi[period=4, sex=m]",
    ]
    assert marked(cr.cjs(GAP, phi="~ time"), "phi", "p") == ["phi[period=2]", "phi[period=3]"]
    assert marked(cr.jolly_seber(YEARS, p="~ time"), "N_alive", "phi") == ["N_alive[1]"]
    assert marked(cr.jolly_seber(GAP), "N", "N_alive") == ["N", "N_alive[3]"]
    # Without the robust design, nothing tells how many unmarked animals were missed.
    assert marked(cr.jolly_seber(YEARS, p="~ b"), "N", "phi") == ["N"]
    (two,) = findings(cr.cjs(YEARS.select(occasions=[1, 2])))
    assert two.serious and two.rows == ("phi", "p")
    groups = YEARS.replace(stratum="sex")
    assert marked(cr.jolly_seber(groups, **TIME), "N_alive_stratum") == [
        f"N_alive_stratum[{sex}, {j}]" for sex in "fm" for j in (1, 5)
    ]


@pytest.mark.slow
def test_the_expected_shares_are_those_of_a_large_population():
    model = cr.jolly_seber(YEARS, phi="~ sex", p="~ sex", entry="~ sex")
    observation = model.crmodels.observation
    values = {"phi_coef": [6.0, 1.0], "p_coef": [0.0, 0.5], "entry_coef": [-7.0, 1.0]}
    values = {k: np.array(x) for k, x in (values | {"sex_probs": [0.3, 0.7]}).items()}
    animals = observation.simulate(values, np.array([200_000]), np.random.default_rng(0)).animals
    shares = observation.period_shares({k: x[None] for k, x in values.items()})
    for name, count in observation.true_yields(animals).items():
        np.testing.assert_allclose(shares[name][0, 0], count / 200_000, atol=4 * 0.5 / 447)


def test_a_period_without_a_first_capture_is_no_lack_of_rank():
    rest = Y.argmax(axis=1) != 2
    data = cr.Captures.from_histories(Y[rest], individuals={"sex": ANIMALS["sex"][rest]})
    assert not findings(cr.jolly_seber(data, p="~ sex"))
    assert "N" in marked(cr.jolly_seber(data, p="~ time"), "N")
