"""`crmodels.reweight`: the resampler, for any weights."""

from typing import Any, Literal

import numpy as np
import xarray as xr

from crmodels import compat
from crmodels.diagnosis import Findings
from crmodels.diagnosis.alerts import warn_of
from crmodels.diagnosis.pool import judge
from crmodels.errors import ModelError
from crmodels.inference.recovery import as_seed
from crmodels.recursive.pool import pool_of, size_of, take
from crmodels.recursive.resampling import Resampler
from crmodels.recursive.table import CHUNK_SIZE, Work
from crmodels.storage.groups import carried


def reweight(
    idata: Any,
    log_weight: Any,
    *,
    resampler: Literal["metropolis", "importance"] = "metropolis",
    draws: int | None = None,
    chains: int | None = None,
    executor: Any = None,
    chunk_size: int = CHUNK_SIZE,
    random_seed: Any = None,
    progressbar: bool = True,
    check: bool = True,
) -> compat.Result:
    """Resample any posterior toward that posterior times a weight.

    It cannot reach values that the draws never took, so it suits a change that narrows the
    posterior or moves it a little. It warns when a few draws carry most of the weight.

    Parameters
    ----------
    idata : InferenceData or DataTree
        Draws of any model, not resampled before.
    log_weight : function, or array (chain, draw)
        The log of the new density over the old, up to a constant; minus infinity rules a draw out.
        A function gets a Dataset of some of the draws, along the one dim `draw`, and returns a
        number for each.
    resampler, draws, chains, executor, chunk_size, random_seed, progressbar, check
        As in `pprb`.

    Returns
    -------
    InferenceData or DataTree
        With the groups and diagnostics that `pprb` gives.

    Examples
    --------
    Another survey found at least 57 voles:

    >>> import crmodels as cr, numpy as np
    >>> fit = cr.sample(cr.m0(cr.datasets.load("voles")), random_seed=1, progressbar=False)
    >>> known = lambda draws: np.where(draws["N"] >= 57, 0, -np.inf)
    >>> new = cr.reweight(fit, known, random_seed=1, progressbar=False)
    >>> int(new.posterior["N"].min())
    57
    """
    method, work = Resampler(resampler, draws, chains), Work(executor, chunk_size, progressbar)
    pool, seed = pool_of(idata), as_seed(random_seed)
    method.checked_shape(pool)
    log_weights = evaluate(log_weight, pool, work)
    result = method.run(compat.groups(idata), pool, log_weights, np.random.default_rng(seed))
    datasets = compat.groups(result)
    attrs = {**pool.attrs, **result.attrs, "random_seed": seed, "pprb_log_weight": "given"}
    earlier = Findings.from_json(attrs.pop("findings", "[]"))
    attrs.pop("fit_tests", None)  # they were of other draws
    if check:
        found = Findings(judge(attrs))
        warn_of(found, attrs)
        # What was wrong with the model is wrong still.
        both = [*found, *(finding for finding in earlier if finding.code not in found.codes)]
        attrs["findings"] = Findings(sorted(both, key=lambda x: not x.serious)).to_json()
    datasets["posterior"] = datasets["posterior"].assign_attrs(attrs)
    return compat.make_result(datasets | carried(idata, datasets["posterior"]), attrs)


def evaluate(log_weight: Any, pool: xr.Dataset, work: Work) -> np.ndarray:
    """A user's `log_weight` at every draw of the flattened pool."""
    if not callable(log_weight):
        if isinstance(log_weight, xr.DataArray) and set(log_weight.dims) == {"chain", "draw"}:
            log_weight = log_weight.transpose("chain", "draw")
        return _numbers(log_weight, (pool.sizes["chain"], pool.sizes["draw"])).ravel()
    draws = take(pool, np.arange(size_of(pool))[None]).isel(chain=0, drop=True)
    return work.tabulate(
        lambda chunk, size: [_numbers(log_weight(chunk), (size,))],
        lambda rows: draws.isel(draw=rows),
        size_of(pool),
        "Weighting draws",
    )[0]


def _numbers(given: Any, shape: tuple[int, ...]) -> np.ndarray:
    array = np.asarray(given)
    if array.shape != shape or array.dtype.kind not in "iuf":
        raise ModelError(
            f"log_weight must give one number for each draw, in the shape {shape}, but it gives "
            f"{array.dtype} in the shape {array.shape}. Sum over any other dims, and write a "
            "condition as np.where(condition, 0, -np.inf)."
        )
    return array.astype(float)
