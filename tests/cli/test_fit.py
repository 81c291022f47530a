import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import crmodels as cr
from crmodels.builders.registry import BUILDERS
from crmodels.cli import options
from tests.reporting import fits

QUICK = ("--chains", 2, "--cores", 1, "--tune", 300, "--seed", 1, "--quiet")


def test_it_prints_and_saves_the_fit_that_python_gives(run):
    status, output = run(
        "fit", "voles", "--model", "m0", "--out", "fit.nc", "--no-test-fit", *QUICK
    )
    expected = fits.voles()[0]
    assert (status, output) == (0, " ".join(repr(cr.summary(expected)).split()))
    saved = cr.load_fit("fit.nc")
    np.testing.assert_array_equal(saved.posterior["N"], expected.posterior["N"])
    assert cr.rebuild_model(saved).crmodels.data == cr.datasets.load("voles")
    assert run("summary", "fit.nc") == (0, output)
    assert run("summary", "fit.nc", "--csv", "--var-names", "N")[1].startswith(
        "name,median,mean,sd,lower,upper,mcse,ess,r_hat,unit N,56.0,"
    )


def test_a_failed_test_of_fit_is_among_the_checks_at_the_top_and_is_saved(run):
    output = run("fit", "voles", "--model", "m0", "--out", "a.nc", "--report", "a.html", *QUICK)[1]
    assert output.index("WARNING: The model fits these data poorly") < output.index("median")
    assert "No problems found" not in output
    assert run("summary", "a.nc") == (0, output)
    assert cr.summary(cr.load_fit("a.nc")).findings.serious.codes == ["poor_fit"]
    assert run("report", "a.nc", "--out", "b.html")[0] == 0
    for name in "a.html", "b.html":
        assert Path(name).read_text("utf-8").count("fits these data poorly") == 1


def test_a_fit_that_passes_its_tests_says_so(run):
    output = run("fit", "simulated_m0", "--model", "m0", *QUICK)[1]
    assert "No problems found. These checks include the tests of fit." in output


def test_without_flags_the_mask_is_the_builders(built):
    rows = "".join(f"{i},{t},{'ABC'[(i + t * i) % 3]}\n" for i in range(9) for t in (1, 2))
    Path("study.csv").write_text("id,occasion,trap\n" + rows)
    Path("traps.txt").write_text("A 1000 0\nB 1030 40\nC 1060 0\n")
    specification = built(
        *("study.csv", "--detectors", "traps.txt", "--detector-type", "multi", "--model", "scr"),
        *("--occasions", 2, "--detection", "exponential"),
    )
    expected = cr.scr(specification.data, detection="exponential").crmodels.observation.masks
    assert specification.observation.masks == expected


def test_a_serious_finding_is_shown_once_and_beside_csv(run):
    output = run("fit", "voles", "--model", "m0", "--draws", 20, *QUICK)[1]
    assert output.count("independent ones") == 1
    output = run("summary", fits.STORED, "--csv")[1]
    assert "Warning: The chains disagree" in output and output.endswith("version_1.nc)")


def test_files_are_protected_before_any_sampling(run, built):
    Path("fit.nc").write_text("precious")
    Path("study.csv").write_text("ch\n01\n11\n")
    assert "pass --overwrite" in run("fit", "voles", "--model", "m0", "--out", "fit.nc")[1]
    assert "does not exist" in run("fit", "voles", "--model", "m0", "--out", "no/fit.nc")[1]
    arguments = "study.csv", "--model", "m0", "--overwrite", "--out"
    assert "already reads" in run("fit", *arguments, "./study.csv")[1]
    assert built(*arguments, "fit.nc").data.n == 2
    assert Path("fit.nc").read_text() == "precious"


def test_every_argument_of_every_builder_has_a_flag():
    flags = {*options.NAMES, "priors", "covariates", "data"}
    for builder in BUILDERS.values():
        assert set(builder.own_keywords) <= flags


def test_flags_reach_the_builders(built):
    specification = built(
        *("hares", "--model", "mh", "--N-prior", "Power(2)", "--M", 400, "--link", "probit"),
        *("--prior", "mu=Normal(0, 10)", "--prior", "sigma=1"),
    )
    assert (str(specification.population), specification.population.M) == ("Power(c=2.0)", 400)
    assert "probit link, logit_normal" in str(specification.observation)
    assert json.dumps(specification.priors.descriptions).count("Normal(0, 10)") == 1
    assert specification.priors.descriptions["sigma"] == "fixed at 1"
    specification = built(
        *("simulated_mice", "--model", "stratified", "--abundance", "~ thin + (1|block)"),
        *("--family", "dcm", "--p", "~ B"),
    )
    assert str(specification.population) == "DCM strata, ~ thin + (1|block)"
    assert specification.observation.formula.terms == ["Intercept", "B"]
    assert built("hares", "--model", "semi-complete", "--explicit-N").latent.N is not None
    Path("mass.csv").write_text("ch,mass\n011,3\n110,4\n100,6\n")
    specification = built(
        "mass.csv", "--model", "closed", "--p", "~ mass", "--covariate-model", "mass=lognormal"
    )
    assert specification.observation.variables.families == {"mass": "lognormal"}


def test_masks(built):
    def mask(*arguments):
        return built("gibbons", "--model", "scr", *arguments).observation.masks[0]

    assert mask() == cr.datasets.mask("gibbons")
    own = cr.Mask.around(cr.datasets.load("gibbons"), 2000, 500)
    assert mask("--buffer", 2000, "--spacing", 500).area == 13 * own.area
    own.to_frame().to_csv("cells.csv", index=False)
    assert mask("--mask", "cells.csv", "--replicates", 1).area == own.area
    Path("edge.csv").write_text("x,y\n-2000,0\n2000,0\n2000,900\n-2000,900\n")
    assert mask("--buffer", 2000, "--spacing", 500, "--habitat", "edge.csv").points[:, 1].min() > 0


def test_each_session_gets_its_own_mask(built):
    Path("study.csv").write_text("session,id,occasion,trap\nb,1,1,A\nb,1,2,B\na,2,1,A\n")
    Path("traps.txt").write_text("A 1000 0\nB 1030 40\n")
    for name, spacing in ("a", 50), ("b", 25):
        cells = cr.Mask.rectangle((900, 1100), (-100, 100), spacing).to_frame()
        cells.to_csv(f"{name}.csv", index=False)
    specification = built(
        *("study.csv", "--detectors", "traps.txt", "--detector-type", "multi", "--model", "scr"),
        *("--occasions", 2, "--mask", "b=b.csv", "--mask", "a=a.csv"),
    )
    sizes = dict(
        zip(specification.data.strata.index, map(len, specification.observation.masks), strict=True)
    )
    assert sizes == {"a": 16, "b": 64}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("hares --model mx", "There is no model 'mx'"),
        ("hares --model mh --p ~b", "takes no --p. Leave it out, or use --model closed"),
        ("hares --model mh --buffer 100", "takes no --buffer"),
        ("hares --model scr", "needs data with detectors"),
        ("hares --model mh --prior sigma", "--prior has 'sigma'"),
        ("hares --model mh --prob 95", "between 0 and 1"),
        ("hares --model mh --target-accept 99", "--target-accept must be"),
        ("hares --model closed --p ~print(1)", "is refused"),
        ("gibbons --model scr --mask a.csv --buffer 9", "--buffer does not apply"),
    ],
)
def test_errors(run, arguments, message):
    status, output = run("fit", *arguments.split(), "--out", "fit.nc")
    assert (status, os.listdir()) == (1, [])
    assert message in output


def test_help_does_not_import_pymc():
    code = (
        "import sys, atexit; from crmodels.cli import main;"
        "atexit.register(lambda: print({'pymc', 'numpy', 'arviz'} & set(sys.modules)));"
        "main(['fit', '--help'])"
    )
    output = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert "Upper bound on N" in output
    assert output.endswith("set()\n")
