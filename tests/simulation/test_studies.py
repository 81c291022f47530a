import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd
import pymc as pm
import pytensor
import pytest

import crmodels as cr
from crmodels.checking import SimulationStudy, plan
from crmodels.simulation import scoring
from tests.checking.examples import GRID, MASK, data

PLAN, VALUES = plan(cr.m0, occasions=4), {"N": 80, "p": 0.3}


def run(model=PLAN, values=VALUES, **options):
    defaults = {"replicates": 4, "random_seed": 1, "check": False, "chains": 1}
    return cr.simulation_study(model, values, progressbar=False, **defaults | options)


@pytest.fixture(scope="module")
def whole():
    return run().replicates


@pytest.fixture
def fits(monkeypatch):
    """Counts the fits, and interrupts the one whose number is `stop`."""

    def counted(*args, **kwargs):
        counted.calls += 1
        if counted.calls == counted.stop:
            raise KeyboardInterrupt
        return cr.sample(*args, **kwargs)

    counted.calls, counted.stop = 0, None
    monkeypatch.setattr(scoring, "sample", counted)
    return counted


def test_more_occasions_give_a_more_precise_estimate():
    summary = run({t: plan(cr.m0, occasions=t) for t in (3, 8)}, replicates=8).summary()
    assert summary.loc[8, "cv"] < summary.loc[3, "cv"] / 2
    assert (summary["bias"].abs() < 4 * summary["bias_se"]).all()


def test_fitting_the_wrong_model_shows_its_bias_and_scores_only_abundance():
    study = run(plan(cr.mh, occasions=5), {"N": 400, "mu": -1.5, "sigma": 1.5}, fit=cr.m0)
    assert study.summary().loc["study", "relative_bias"] < -0.2
    assert study.summary().loc["study", "coverage"] == 0
    assert set(study.replicates["quantity"]) == {"N"}


def test_N_is_not_scored_on_another_mask():
    wider = cr.Mask.rectangle((-400, 700), (-400, 700), 50)
    planned = plan(cr.scr, occasions=5, detectors=GRID, mask=MASK)
    values = {"density": 1.5, "g0": 0.3, "sigma": 60}
    study = run(planned, values, fit=lambda x: cr.scr(x, wider), replicates=1)
    assert list(study.replicates["quantity"]) == ["density", "g0", "sigma"]
    assert study.summary().columns.name == "density"


def test_vectors_are_scored_by_label():
    model = cr.stratified(data("dcm"), "~ x")
    table = run(model, {"abundance_coef": [2.0, 0.7], "p": 0.4}, replicates=1).replicates
    truth = table.set_index("quantity")["truth"]
    assert truth["abundance_coef[x]"] == 0.7
    assert truth.filter(like="N_stratum[plot").sum() == truth["N"]


def test_the_summary_is_the_arithmetic_of_its_replicates():
    table = pd.DataFrame({"replicate": [0, 1, 2], "median": [90, 130, None], "n": [50, 70, 0]})
    table = table.assign(scenario="a", quantity="N", truth=100, mean=100, sd=20, upper=150)
    table = table.assign(lower=[80, 110, None], error=["", "", "none"], findings=["", "r_hat", ""])
    expected = {"fitted": 2, "failed": 1, "flagged": 1, "n": 40, "truth": 100, "bias": 10}
    expected |= {"bias_se": 20, "relative_bias": 0.1, "rmse": 500**0.5, "coverage": 0.5}
    summary = SimulationStudy(table).summary().loc["a"].to_dict()
    assert summary == pytest.approx(expected | {"width": 55, "cv": 0.2})


def test_studies_without_captures_are_counted_and_poor_fits_flagged():
    with pytest.warns(cr.CRWarning, match="4 of 8 simulated studies.*No animal"):
        study = run({"none": (PLAN, {"N": 0}), "some": PLAN}, check=True, draws=20)
    counts = study.summary()[["fitted", "failed", "flagged"]]
    assert counts.values.tolist() == [[0, 4, 0], [4, 0, 4]]


def test_new_replicates_compile_nothing(whole, monkeypatch):
    modes, function = [], pytensor.function

    def recorded(*args, **kwargs):
        modes.append(type(getattr(kwargs.get("mode"), "linker", None)).__name__)
        return function(*args, **kwargs)

    monkeypatch.setattr(pytensor, "function", recorded)
    assert not run(random_seed=2).replicates.equals(whole)
    assert "NumbaLinker" not in modes


def test_an_executor_gives_the_same_results(whole):
    with ThreadPoolExecutor(2) as executor:
        pd.testing.assert_frame_equal(run(executor=executor).replicates, whole)


@pytest.mark.slow
def test_dask_processes_give_the_same_results(whole):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with distributed.LocalCluster(n_workers=1, **local) as cluster, cluster.get_client() as client:
        pd.testing.assert_frame_equal(run(executor=client).replicates, whole)


def test_an_interrupted_study_resumes_and_can_grow(whole, fits, tmp_path):
    fits.stop = 3
    with pytest.raises(KeyboardInterrupt):
        run(checkpoint=tmp_path, replicates=3)
    pd.testing.assert_frame_equal(run(checkpoint=tmp_path, random_seed=None).replicates, whole)
    assert fits.calls == 3 + 2
    run({"study": PLAN, "larger": (PLAN, {"N": 200})}, checkpoint=tmp_path, replicates=1)
    assert fits.calls == 3 + 2 + 1


@pytest.mark.parametrize(
    "change",
    [
        {"values": {"N": 81, "p": 0.3}},
        {"model": plan(cr.m0, occasions=5)},
        {"model": plan(cr.m0, occasions=4, M=200)},
        {"model": plan(cr.m0, occasions=4, priors={"p": pm.Beta.dist(2, 2)})},
        {"fit": cr.mh},
        {"draws": 100},
        {"random_seed": 2},
    ],
)
def test_a_checkpoint_of_another_study_is_refused_and_kept(change, tmp_path):
    run(checkpoint=tmp_path, replicates=1)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(cr.ModelError, match="holds a study with other"):
        run(checkpoint=tmp_path, **change)
    assert before == {path: path.read_bytes() for path in tmp_path.iterdir()}


def test_a_checkpoint_tells_priors_apart_by_every_number(fits, tmp_path):
    def start(mean):
        planned = plan(cr.closed, occasions=4, p="~ b", priors={"p_coef": pm.Normal.dist(mean)})
        run(planned, {"N": 80, "p_coef": [0, 0]}, checkpoint=tmp_path)

    for _ in range(2):
        fits.stop = fits.calls + 1
        with pytest.raises(KeyboardInterrupt):
            start([0, 0.5])
    with pytest.raises(cr.ModelError, match="holds a study with other"):
        start([0.5, 0])


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(Path(__file__).parent / "stored" / "version_1", tmp_path / "study")


def test_a_checkpoint_of_version_1_still_resumes(stored, fits):
    table = run(checkpoint=stored, replicates=2).replicates
    (first,) = stored.glob("*-000000.json")
    assert table["mean"][0] == json.loads(first.read_text())["result"]["estimates"][0]["mean"]
    assert fits.calls == 1


@pytest.mark.parametrize(
    ("text", "message"), [('{"crmodels_study_version": 2}', "Upgrade"), ('{"crm', "Delete it")]
)
def test_a_newer_or_damaged_replicate_is_named(stored, text, message):
    next(stored.glob("*-000000.json")).write_text(text)
    with pytest.raises(cr.DataError, match=f"000000.json.*{message}"):
        run(checkpoint=stored)


def test_a_folder_of_other_files_is_not_used(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(cr.DataError, match="Name a new folder"):
        run(checkpoint=tmp_path)


def test_an_extended_model_is_not_silently_rebuilt_without_its_extension():
    with cr.m0(data("m0")) as model:
        pm.Potential("belief", -model["p"])
    with pytest.raises(cr.ModelError, match="Pass fit="):
        run(model)
