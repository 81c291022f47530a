"""Each flag has the effect of its keyword, and without --model the data choose one."""

from pathlib import Path

import numpy as np
import pytest

import crmodels as cr
from crmodels.cli.default_model import choose
from tests.reporting import fits


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("--heterogeneity mixture --classes 3", {"heterogeneity": "mixture", "classes": 3}),
        ("--model mh --nodes 30", {"nodes": 30}),
        ("--model mh --points 50", {"points": 50}),
    ],
)
def test_flags_of_closed_models(built, flags, expected):
    own = built("hares", *flags.split())
    assert expected.items() <= own.rebuild.arguments.items()
    assert str(own.observation) == str(cr.mh(own.data, **expected).crmodels.observation)


def test_flags_of_strata(built):
    Path("study.csv").write_text("stratum,ch\na,110\na,011\nb,101\n")
    Path("strata.csv").write_text("stratum,size\na,2\nb,5\n")
    flags = "--strata strata.csv --area size --method augmented --M 50 --psi free"
    own = built("study.csv", *flags.split())
    assert own.areas.by_stratum.tolist() == [2, 5] and own.population.free_total


@pytest.fixture(scope="module")
def voles_fit():
    """It is made before `built` takes the sampler's place."""
    return fits.voles()[0]


def test_a_pilot_fit(voles_fit, built):
    pilot = cr.save_fit(voles_fit, "pilot.nc")
    flags = "voles", "--model", "m0", "--method", "ordered", "--M", 90
    assert built(*flags, "--pseudo-prior", pilot).latent.pseudo_prior is not None
    assert built(*flags).latent.pseudo_prior is None


@pytest.fixture
def spatial(built):
    Path("study.csv").write_text("id,occasion,trap\na,1,A\na,2,B\nb,1,A\nb,2,A\nc,2,B\n")
    Path("traps.txt").write_text("A 1000 0\nB 1030 40\n")
    study = "study.csv --detectors traps.txt --detector-type count --occasions 2"
    return lambda flags: built(*study.split(), *flags.split())


def test_flags_of_spatial_models(spatial):
    own = spatial(
        "--buffer 100 --spacing 50 --detection hazard_rate --g0 ~b --sigma ~Time --z ~time "
        "--density ~x --density-unit km2 --counts binomial --engine dense"
    )
    assert str(own.observation) == (
        "SCR, binomial detections, hazard_rate; g0 ~b, sigma ~Time, z ~time"
    )
    assert (own.areas.unit, own.observation.options.dense) == ("km2", True)
    assert str(own.population) == "Poisson strata, ~x"
    Path("cells.csv").write_text("x,y\n1000,0\n1031,7\n990,45\n")
    own = spatial("--mask cells.csv --cell-area 900 --detection hazard_halfnormal --lambda0 ~b")
    assert own.observation.masks[0].area == 2700 and "lambda0 ~b" in str(own.observation)


def test_replicate_arrays_get_the_mask_that_python_picks(spatial):
    own = spatial("--replicates 3")
    (mask,), (python,) = own.observation.masks, cr.scr(own.data).crmodels.observation.masks
    np.testing.assert_array_equal(mask.points, python.points)
    assert mask.area == pytest.approx(3 * python.area)


READER_FLAGS = {
    "--assume-working": {"assume_working": True},
    "--merge-repeats": {"merge_repeats": True},
    "--no-dayfirst": {"dayfirst": False},
    "--covariates a,b": {"covariates": ["a", "b"]},
    "--groups 2": {"groups": 2},
    "--groups f,m": {"groups": ["f", "m"]},
    "--name edf1,edf2": {"name": ["edf1", "edf2"]},
    "--occasion-columns y1:y4": {"occasion_columns": ["y1:y4"]},
    "--occasion-length 3.5": {"occasion_length": 3.5},
    "--occasion-length date": {"occasion_length": "date"},
    "--occasion-table days.csv": {"occasion_table": "days.csv"},
    "--xy east,north": {"xy": ["east", "north"]},
    "--format long": {"format": "long"},
    "--decimal ,": {"decimal": ","},
    **{
        f"--{name} 07": {name: "07"}
        for name in [
            "count",
            "crs",
            "date",
            "detector",
            "encoding",
            "frequency",
            "history",
            "individual",
            "individuals",
            "lost",
            "occasion",
            "separator",
            "sheet",
            "species",
            "start",
            "stratum",
            "units",
        ]
    },
}


@pytest.mark.parametrize("flag", READER_FLAGS)
def test_reader_flags(run, flag, monkeypatch):
    def read(study, account):
        given.update({k: x for k, x in vars(account.options).items() if x is not None})
        return cr.datasets.load("voles")

    given = {}
    monkeypatch.setattr("crmodels.io.read.read", read)
    Path("study.csv").touch()
    assert run("check", "study.csv", *flag.split())[0] == 0
    assert given == READER_FLAGS[flag]


def histories(p, occasions=5):
    y = np.random.default_rng(1).random((150, occasions)) < p
    cr.write_captures(cr.Captures.from_histories(y[y.any(axis=1)]), "study.csv", overwrite=True)
    return "study.csv"


def test_the_default_model_suits_the_data(built):
    def chosen(*arguments):
        return str(built(*arguments).observation)

    assert chosen("hares") == "p ~ 1, logit link, logit_normal heterogeneity"
    assert chosen(histories(0.3)) == "p ~ 1, logit link, logit_normal heterogeneity"
    uneven = [0.1, 0.5, 0.2, 0.6, 0.3]
    assert chosen(histories(uneven)) == "p ~ time, logit link, logit_normal heterogeneity"
    assert chosen(histories(uneven[:2], 2)) == "p ~ time, logit link, no heterogeneity"
    assert chosen("simulated_m0") == "p ~ 1, logit link, no heterogeneity"
    assert chosen(histories(uneven), "--p", "~ b") == "p ~ b, logit link, no heterogeneity"
    assert chosen("hares", "--prior", "p=Beta(2, 2)") == "p ~ 1, logit link, no heterogeneity"
    assert "logit_normal" in chosen("simulated_m0", "--prior", "sigma=HalfNormal(1)")
    assert chosen("gibbons").startswith("SCR")
    assert str(built("simulated_mice", "--abundance", "~ thin").population).endswith("~ thin")


def test_it_says_which_and_why_even_when_quiet(run):
    flags = "--report", "fit.html", "--seed", 1, "--cores", 1, "--quiet"
    status, output = run("fit", "simulated_m0", *flags)
    for text in output, Path("fit.html").read_text("utf-8"):
        assert "this is --model m0: there are too few occasions or recaptures" in text
    assert status == 0


def test_time_effects_are_seen_where_strata_differ_in_occasions():
    rng, sampled = np.random.default_rng(1), np.arange(8) // 4 == np.arange(2)[:, None]
    stratum = np.repeat([0, 1], 150)
    for p, expected in ([0.1, 0.5] * 4, True), ([0.1] * 4 + [0.5] * 4, False):
        y = (rng.random((300, 8)) < p) & sampled[stratum]
        seen = y.any(axis=1)
        data = cr.Captures.from_histories(y[seen], stratum=stratum[seen], sampled=sampled)
        assert ("p" in choose(data, []).arguments) == expected
