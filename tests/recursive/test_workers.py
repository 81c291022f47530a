import multiprocessing
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
import xarray as xr

import crmodels as cr
from crmodels import compat
from tests.recursive.fits import UNCHECKED, posterior, stage_one


def assert_same_as_in_process(executor, name="simulated_m0", **options):
    idata, model = stage_one(name)
    # Without the recorded p*, the workers must run the model's own kernel.
    idata = compat.make_result({"posterior": posterior(idata).drop_vars("p_detect")})
    here = cr.pprb(idata, model, **options, **UNCHECKED)
    there = cr.pprb(idata, model, executor=executor, chunk_size=777, **options, **UNCHECKED)
    for group, draws in compat.groups(here).items():
        xr.testing.assert_identical(compat.group(there, group), draws)


def assert_failure_surfaces(executor):
    def log_weight(draws):
        if 5000 in draws["draw"]:
            raise OverflowError("a task failed")
        return np.zeros(draws.sizes["draw"])

    with pytest.raises(OverflowError, match="a task failed"):
        cr.pprb(*stage_one("simulated_m0"), log_weight=log_weight, executor=executor, **UNCHECKED)


def cluster(**options):
    distributed = pytest.importorskip("distributed")
    loopback = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    # The scheduler serves its status pages even without a dashboard.
    status = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    return distributed.LocalCluster(
        threads_per_worker=1, scheduler_kwargs=status, **loopback, **options
    )


def test_threads():
    with ThreadPoolExecutor(2) as executor:
        assert_same_as_in_process(executor, psi="draw")
        assert_failure_surfaces(executor)


def test_dask():
    with cluster(n_workers=2, processes=False) as local, local.get_client() as client:
        assert_failure_surfaces(client)
        assert_same_as_in_process(client)


@pytest.mark.long
@pytest.mark.slow
def test_dask_in_other_processes():
    with cluster(n_workers=2, processes=True) as local, local.get_client() as client:
        assert_failure_surfaces(client)
        assert_same_as_in_process(client, "gibbons", psi="integrate")


@pytest.mark.slow
def test_processes():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as executor:
        assert_same_as_in_process(executor, "salamanders", psi="draw", n_model="poisson")
        assert_failure_surfaces(executor)


RESUME = """
import arviz, crmodels as cr
model = cr.m0(cr.datasets.load("simulated_m0"), method="conditional", N_prior="uniform", M=100)
fit = cr.pprb(arviz.from_netcdf("one.nc"), model, random_seed=1, progressbar=False, check=False)
fit.to_netcdf("fit.nc")
"""


@pytest.mark.slow
def test_stage_one_reloaded_in_another_process(tmp_path, request, monkeypatch):
    idata, model = stage_one("simulated_m0")
    idata.to_netcdf(tmp_path / "one.nc")
    monkeypatch.setenv("PYTHONPATH", str(request.config.rootpath))
    subprocess.run([sys.executable, "-c", RESUME], cwd=tmp_path, check=True)
    theirs = compat.arviz().from_netcdf(tmp_path / "fit.nc")
    ours = cr.pprb(idata, model, **UNCHECKED)
    xr.testing.assert_equal(posterior(theirs), posterior(ours))
    assert posterior(theirs).attrs["pprb_ess"] == posterior(ours).attrs["pprb_ess"]
    assert compat.group(theirs, "stage_one").sizes["draw"] == 1000
    assert cr.diagnose(theirs, model) == cr.diagnose(ours, model)


def test_the_middle_stage_shows_its_progress(capsys):
    cr.pprb(*stage_one("simulated_m0"), chunk_size=1000, check=False)
    assert "8/8" in capsys.readouterr().err
