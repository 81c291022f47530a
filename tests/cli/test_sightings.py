"""`crmodels fit` on studies with unmarked animals or unidentified records."""

from pathlib import Path

import numpy as np
import pytest

import crmodels as cr
from crmodels.cli.default_model import choose

CAMERAS = [(0, 0), (100, 0), (0, 100), (100, 100)]
STUDY = ("photos.csv", "--detectors", "cameras.csv", "--detector-type", "count")


@pytest.fixture
def files(run):
    rows = [f"{k},{x},{y}" for k, (x, y) in zip("ABCD", CAMERAS, strict=True)]
    Path("cameras.csv").write_text("\n".join(["detector,x,y", *rows]))
    photos = ["f1,1,A", "f1,2,B", "f1,3,A", "m2,1,D", "m2,3,C", "none,1,A", "none,2,C", "none,3,D"]
    Path("photos.csv").write_text("\n".join(["id,occasion,detector", *photos]))
    counts = [f"{row},{i},{i % 2}" for i, row in enumerate(rows)]
    Path("counts.csv").write_text("\n".join(["detector,x,y,visit1,visit2", *counts]))


def test_the_default_model_uses_every_record():
    alone = cr.Captures.from_unmarked([1, 0, 2, 0], CAMERAS, occasions=2)
    seen = cr.Captures.from_spatial([[2, 1, 0, 0]], CAMERAS, occasions=2, detector_type="count")
    studies = [
        (alone, "unmarked"),
        (alone.replace(marked=3), "mark_resight"),
        (seen.replace(unmarked=[1, 0, 2, 0]), "mark_resight"),
        (seen.replace(unidentified=[1, 0, 2, 0]), "scr"),
        (seen, "scr"),
    ]
    assert [choose(data, ["mask"]).builder for data, _ in studies] == [x for _, x in studies]


@pytest.mark.parametrize("flags", [(), ("--spacing", 20), ("--model", "mark-resight")])
def test_there_is_no_default_mask(run, files, flags):
    status, output = run("fit", *STUDY, "--unmarked", "none", *flags)
    assert status == 1 and "has no default mask" in output and "--buffer" in output


@pytest.mark.parametrize("model", ["scr", "unmarked", "m0"])
def test_a_model_that_would_ignore_records_is_refused(run, files, model):
    region = ("--buffer", 300) * (model != "m0")
    status, output = run("fit", *STUDY, "--unmarked", "none", "--model", model, *region)
    assert status == 1 and "would ignore" in output and "mark_resight" in output


@pytest.mark.slow
def test_flags_reach_the_builders(built, files):
    flags = ("--unmarked", "none", "--marked", 5, "--buffer", 300, "--M", 80)
    own = built(*STUDY, *flags, "--lambda0", "~ Time", "--prior", "sigma=Gamma(50, 1)")
    assert str(own.observation).startswith(
        "Mark-resight, known marks, hazard_halfnormal; lambda0 ~ T"
    )
    assert (own.population.M, own.population.n, own.observation.masks[0].spacing) == (80, 5, 30)
    assert "Gamma" in own.described_priors()["sigma"]
    own = built(*STUDY, "--unidentified", "none", "--prior", "p_identify=Beta(2, 2)")
    assert str(own.observation).startswith("SCR with unidentified") and own.method == "count_prior"


@pytest.mark.slow
def test_counts_alone_are_fitted_flagged_saved_and_reported(run, files):
    study = ("counts.csv", "--format", "unmarked", "--buffer", 300, "--M", 60, "--no-keep-animals")
    quick = ("--chains", 1, "--cores", 1, "--tune", 100, "--draws", 100, "--seed", 1, "--quiet")
    status, output = run("fit", *study, *quick, "--out", "fit.nc", "--report", "fit.html")
    assert status == 0 and "--model unmarked" in output and "8 unmarked records" in output
    fit = cr.load_fit("fit.nc")
    assert "vague_sigma" in cr.summary(fit).findings.serious.codes and "s" not in fit.posterior
    np.testing.assert_array_equal(cr.rebuild_model(fit).crmodels.data.detectors[0].xy, CAMERAS)
    assert "Test of neighbours" in Path("fit.html").read_text("utf-8")
