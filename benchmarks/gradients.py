"""The cost of a value and gradient, beside the dense graph and as a study grows."""

import time
import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd
import pytensor
import pytensor.tensor as pt
from threadpoolctl import threadpool_limits

import crmodels as cr
from benchmarks import plain, studies
from benchmarks.measure import header, measure, row
from crmodels.exploration.target import Target

TRUTH = {"g0": 0.25, "sigma": 0.5}


def best_time(function: Callable, *arguments) -> float:
    """The shortest of the calls in a second and a half, in milliseconds."""
    function(*arguments)
    times, end = [], time.perf_counter() + 1.5
    while len(times) < 3 or time.perf_counter() < end:
        began = time.perf_counter()
        function(*arguments)
        times.append(time.perf_counter() - began)
    return 1000 * min(times)


def gradient_time(model, starts: dict) -> float:
    """The whole model's log density and gradient, as NUTS calls them."""
    target = Target(model, starts, whiten=False)
    return best_time(target.with_gradient, np.zeros(target.size))


def dense_time(data: cr.Captures, mask: cr.Mask) -> float:
    g0, sigma = pt.dscalars("g0", "sigma")
    d2 = pytensor.shared(plain.squared_distances(data, mask))
    histories, log_miss = plain.dense_scr(studies.counts(data), 5, d2, g0, sigma)
    logp = histories - data.n * pt.log1mexp(log_miss)
    function = pytensor.function([g0, sigma], [logp, *pt.grad(logp, [g0, sigma])], mode="NUMBA")
    return best_time(function, *TRUTH.values())


def spatial() -> None:
    header("detectors", "animals seen", "cells", "kernel, ms", "dense graph, ms", "ratio")
    times = {}
    for side, N, cells in (10, 100, 49), (20, 600, 83), (63, 6000, 262):
        data, mask = studies.grid(side, N, cells)
        if side == 63:  # ten times the area at the same spacing
            mask = cr.Mask.rectangle((-5, 67.6), (-5, 67.6), spacing=23 / 83)
        times[side] = gradient_time(cr.scr(data, mask), TRUTH)
        dense = dense_time(data, mask) if side < 63 else "too large"
        row(
            side**2, data.n, len(mask), times[side], dense, dense / times[side] if side < 63 else ""
        )
    print(f"\nThe largest study costs {times[63] / times[20]:.1f} times the one before it.")
    run = measure("crmodels", "large", 250)
    print(
        f"A whole fit of 400 detectors, {studies.grid(20, 640, 84)[0].n} animals and 7,056 cells: "
        f"{run.process:.0f} s, {run.megabytes:.0f} MB, ESS {run.ess():.0f}.\n"
    )


def strata() -> None:
    header("strata", "distinct histories", "ms", "µs for each of both")
    for S in 500, 5000:
        rng = np.random.default_rng(S)
        table = pd.DataFrame({"x": rng.normal(size=S), "effort": rng.normal(size=S)})
        stratum = np.repeat(np.arange(S), rng.poisson(8 * np.exp(0.3 * table["x"])))
        y = rng.random((len(stratum), 6)) < 0.25
        seen = y.any(axis=1)
        data = cr.Captures.from_histories(y[seen], stratum=stratum[seen], strata=table)
        model = cr.stratified(data, "~ x", family="dcm", p="~ b + effort")
        groups, cost = (
            model.crmodels.observation.G,
            gradient_time(model, model.crmodels.priors.starts),
        )
        row(S, groups, cost, 1000 * cost / (S + groups))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        spatial()
        strata()
