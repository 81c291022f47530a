"""Time and memory to build each model, at a usual size and at ten times that.

Run `python -m benchmarks growth`. All studies are simulated. It fails if ten times the study costs
more than twenty times the time or memory.
"""

import itertools
import sys
import time
import tracemalloc
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit

import crmodels as cr
from benchmarks.measure import header, row

MOST_GROWTH = 20
OCCASIONS = 6


def animals(n: int, strata: int = 0) -> cr.Captures:
    """n animals seen, no two of the same mass."""
    rng = np.random.default_rng(1)
    mass = rng.normal(30, 5, 2 * n)
    y = rng.random((2 * n, OCCASIONS)) < expit(0.1 * (mass[:, None] - 40))
    seen = np.flatnonzero(y.any(axis=1))[:n]
    options = {"individuals": {"mass": mass[seen]}}
    if strata:
        table = pd.DataFrame({"thin": np.arange(strata) % 2, "year": 2011 + np.arange(strata) % 9})
        options |= {"stratum": rng.integers(strata, size=n), "strata": table}
    return cr.Captures.from_histories(y[seen], **options)


def grid(columns: int) -> tuple[cr.Captures, cr.Mask]:
    """Ten rows of detectors in UTM. The animals and the mask grow with the columns."""
    rng, origin = np.random.default_rng(1), np.array([450_000, 4_885_000])
    xy = 100.0 * np.array(list(itertools.product(range(columns), range(10))))
    low, high = xy.min(axis=0) - 200, xy.max(axis=0) + 200
    centres = rng.uniform(low, high, (12 * columns, 2))
    p = 0.25 * np.exp(-((centres[:, None] - xy) ** 2).sum(axis=2) / (2 * 50**2))
    y = rng.random((len(p), OCCASIONS, len(xy))) < p[:, None]
    mask = cr.Mask.rectangle(*np.column_stack([low + origin, high + origin]), spacing=25)
    return cr.Captures.from_spatial(y[y.any(axis=(1, 2))], xy + origin), mask


def with_mass(n: int) -> Callable:
    return partial(cr.closed, animals(n), "~ mass + b", covariates={"mass": "normal"})


# Each gives the call that builds a model for k times the usual study.
CASES: dict[str, Callable[[int], Callable]] = {
    "m0": lambda k: partial(cr.m0, animals(2300 * k)),
    "mh": lambda k: partial(cr.mh, animals(2300 * k)),
    "mh, augmented": lambda k: partial(cr.mh, animals(2300 * k), method="augmented", M=7000 * k),
    "closed, ~ time + b": lambda k: partial(cr.closed, animals(2300 * k), "~ time + b"),
    "closed, ~ mass + b": lambda k: with_mass(2300 * k),
    "closed, ~ mass + b, larger": lambda k: with_mass(7700 * k),
    "stratified, ~ thin*year, p ~ B": lambda k: partial(
        cr.stratified, animals(550 * k, 48 * k), "~ thin*year", p="~ B", family="dcm"
    ),
    "semi_complete": lambda k: partial(cr.semi_complete, animals(2300 * k), nodes=100),
    "scr": lambda k: partial(cr.scr, *grid(10 * k)),
    "scr, g0 ~ b, density ~ x*y": lambda k: partial(
        cr.scr, *grid(10 * k), g0="~ b", density="~ x*y"
    ),
    "semi_complete, with a mask": lambda k: partial(cr.semi_complete, *grid(10 * k)),
}


def cost(build: Callable) -> tuple[int, float, float]:
    """Animals seen, CPU seconds, and peak MB. Tracing slows a build, so it has one of its own."""
    start = time.process_time()
    n = build().crmodels.data.n
    seconds = time.process_time() - start
    tracemalloc.start()
    build()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return n, seconds, peak / 1e6


def main() -> None:
    header("model", "animals seen", "CPU s", "x time", "peak MB", "x memory")
    worst = 0.0
    for name, case in CASES.items():
        usual = case(1)
        usual()  # the first build also imports and loads compiled code
        small, large = cost(usual), cost(case(10))
        _, slower, larger = np.divide(large, small)
        forms = zip(small, large, (",", ".2f", ".1f"), strict=True)
        n, seconds, megabytes = (f"{a:{form}} to {b:{form}}" for a, b, form in forms)
        row(name, n, seconds, f"{slower:.1f}", megabytes, f"{larger:.1f}")
        worst = max(worst, slower, larger)
    if worst > MOST_GROWTH:
        sys.exit("building no longer grows linearly")


if __name__ == "__main__":
    main()
