import shutil
from pathlib import Path

import crmodels as cr
from tests.reporting import fits


def test_a_saved_fit_of_version_one_gives_a_whole_report(run):
    shutil.copy(fits.STORED, "gibbons.nc")
    assert run("report", "gibbons.nc") == (0, "Wrote gibbons.html")
    page = Path("gibbons.html").read_text("utf-8")
    for part in "effective_sampling_area (km2)", "Activity centres", "Veun Sai", "chains disagree":
        assert part in page
    assert "pass --overwrite" in run("report", "gibbons.nc")[1]
    assert "already reads" in run("report", "gibbons.nc", "--out", "gibbons.nc", "--overwrite")[1]
    assert "is not a saved fit" in run("report", "gibbons.html", "--out", "other.html")[1]


def test_recursive_bayes_runs_both_stages_and_reports_them(run):
    status, output = run(
        *("fit", "voles", "--model", "m0", "--method", "conditional", "--seed", 1, "--cores", 1),
        *("--quiet", "--out", "fit.nc", "--report", "fit.html"),
    )
    assert status == 0
    assert "recursive (pprb)" in output
    assert "R-hat N 56 " in output
    assert "two stages" in Path("fit.html").read_text("utf-8")
    assert cr.rebuild_model(cr.load_fit("fit.nc")).crmodels.method == "conditional"
