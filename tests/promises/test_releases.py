"""Programs written against a release keep working, and what it saved opens."""

import inspect
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import crmodels as cr
from tests.promises import interface
from tests.reporting.test_report import Page

HERE = Path(__file__).parent
RELEASES = {path.stem: json.loads(path.read_text()) for path in HERE.glob("releases/*.json")}
each_release = pytest.mark.parametrize("release", RELEASES.values(), ids=RELEASES)


def breaks(old, new):
    """The parameters of a signature that a call may no longer be able to give as it did."""
    kept = [x for x in old if not x.startswith("*")]
    positional = [x for x in kept if not x.endswith(" by name")]
    faults = [
        x
        for i, x in enumerate(positional)
        if i >= len(new) or new[i].split("=")[0] != x.split("=")[0]
    ]
    faults += [
        x for x in kept if "=" in x and x not in new and x.removesuffix(" by name") not in new
    ]
    names = {x.removesuffix(" by name").split("=")[0] for x in new}
    faults += [x for x in kept if x.removesuffix(" by name").split("=")[0] not in names]
    return faults + [x for x in new if "=" not in x and x[0] != "*" and x not in old]


@pytest.mark.parametrize(
    ("new", "is_broken"),
    [
        (["a=None", "b=1", "d=3 by name", "c=2 by name"], False),
        (["a", "b=1", "c=2"], False),
        (["b=1", "a", "c=2 by name"], True),
        (["a", "b=2", "c=2 by name"], True),
        (["a", "b=1 by name", "c=2 by name"], True),
        (["a", "b=1"], True),
        (["a", "b=1", "c=2 by name", "d by name"], True),
    ],
)
def test_what_counts_as_a_break(new, is_broken):
    assert bool(breaks(["a", "b=1", "c=2 by name"], new)) == is_broken


@each_release
def test_names_and_arguments(release):
    now = interface.names()
    assert not release["names"].keys() - now.keys()
    faults = {name: breaks(old, now[name]) for name, old in release["names"].items() if old}
    assert not {name: own for name, own in faults.items() if own}


def test_the_keywords_that_43e7d3b_took_as_options():
    shared = "link classes covariates nodes points method N_prior M priors explicit_N pseudo_prior"
    study = (
        "ids individuals stratum strata occasions sampled occasion_table lost detectors "
        "detector_type usage units crs"
    )
    reading = (
        "format sheet name encoding separator decimal dayfirst individual occasion date detector "
        "stratum history frequency count lost xy occasion_columns covariates blank totals_row "
        "groups species merge_repeats assume_working occasion_length start occasions sampled "
        "detectors detector_type units crs individuals strata occasion_table"
    )
    kinds = "histories", "counts", "frequencies", "spatial", "frame", "records"
    expected = {cr.m0: shared, cr.mh: f"{shared} heterogeneity", cr.read_captures: reading}
    expected |= {getattr(cr.Captures, f"from_{kind}"): study for kind in kinds}
    for function, keywords in expected.items():
        assert set(keywords.split()) <= set(inspect.signature(function).parameters), function


@each_release
def test_flags(release):
    now = interface.flags()
    assert not [
        (x, flag) for x, own in release["flags"].items() for flag in own if flag not in now[x]
    ]


@each_release
def test_variables(release):
    now = interface.variables()
    for kind, variables in release["variables"].items():
        assert variables.keys() <= now[kind].keys(), kind
        # `captures` is in no posterior, so its dims are no part of the promise.
        drawn = {name: dims for name, dims in variables.items() if name != "captures"}
        assert {name: now[kind][name] for name in drawn} == drawn, kind


@pytest.mark.slow
def test_a_fit_with_formulas_saved_by_43e7d3b(tmp_path):
    fit = cr.load_fit(HERE / "releases" / "43e7d3b-mice.nc")
    assert cr.rebuild_model(fit).crmodels.data == cr.datasets.load("simulated_mice")
    expected = cr.results.predict(fit, {"thin": [0, 1], "year": 2})["N_expected"].to_numpy()
    thin = fit.posterior["abundance_coef"].sel(abundance_term="thin")
    np.testing.assert_allclose(np.log(expected[..., 1] / expected[..., 0]), thin)
    assert "Test of strata." in Page(cr.save_report(fit, tmp_path / "fit.html")).text


def test_a_study_begun_under_the_default_priors_of_43e7d3b(tmp_path):
    folder = shutil.copytree(HERE / "releases" / "43e7d3b-study", tmp_path / "study")
    plans = {
        "t": (
            cr.checking.plan(cr.closed, occasions=4, p="~ time + b"),
            {"p_coef": [-1, 0, 0, 0, 0]},
        ),
        "h": (cr.checking.plan(cr.mh, occasions=5), {"mu": -1, "sigma": 0.5}),
    }
    options = {"replicates": 1, "checkpoint": folder, "progressbar": False, "check": False}
    for _ in range(2):
        with pytest.warns(cr.CRWarning, match="began 't' under another default prior"):
            study = cr.simulation_study(plans, {"N": 100}, **options)
        assert study.summary()["bias"].tolist() == [12, 4]
    plans["t"] = cr.checking.plan(cr.closed, occasions=4, p="~ time + B"), plans["t"][1]
    with pytest.raises(cr.ModelError, match="other settings"):
        cr.simulation_study(plans, {"N": 100}, **options)
