"""Open populations: the dipper beside JAGS, the geese, and growth with the number of animals.

Run `python -m benchmarks open`, or `python -m benchmarks.open PART` for "jags", "geese" or
"growth". The dipper and the geese are read from ../shared/data; the large studies are simulated.
Each of our fits has one core and a process of its own, after one that fills the cache.
"""

import json
import shutil
import subprocess
import sys
import time
import warnings
from typing import Any

import numpy as np
import pymc as pm
from scipy.special import expit

import crmodels as cr
from benchmarks import jags
from benchmarks.measure import header, row
from benchmarks.memory import peak_megabytes
from crmodels import compat
from tests.open.field import open_study

M, PERIODS = 400, 30
SIZES = (10_000, 100_000)
JAGS_DRAWS = {"jolly_seber": 8000, "cjs": 100_000}


def simulated(n: int) -> cr.Captures:
    """n animals seen, no two of the same mass, on which survival depends."""
    rng, size = np.random.default_rng(1), 2 * n
    mass, entry = rng.normal(30, 5, size), rng.integers(-5, PERIODS, size).clip(0)
    last = entry + rng.geometric(expit(-1.4 - 0.06 * (mass - 30))) - 1
    alive = (entry[:, None] <= np.arange(PERIODS)) & (np.arange(PERIODS) <= last[:, None])
    y = alive & (rng.random(alive.shape) < 0.4)
    seen = np.flatnonzero(y.any(axis=1))[:n]
    return cr.Captures.from_histories(y[seen], individuals={"mass": mass[seen]})


def builder(case: str) -> Any:
    """Loads the data, and returns the call that builds their model."""
    kind, _, size = case.partition(":")
    data = simulated(int(size)) if size else open_study("geese" if kind == "geese" else "dipper")
    if size:
        own = {"covariates": {"mass": "normal"}, "entry": "~ 1"} if kind == "jolly_seber" else {}
        return lambda: getattr(cr, kind)(data, phi="~ mass", **own)
    if kind == "geese":
        return lambda: cr.cjs(data, "~ state", "~ state")
    if kind == "jolly_seber":
        flat = {"entry_probs": pm.Dirichlet.dist(np.ones(len(data.times)))}
        return lambda: cr.jolly_seber(data, N_prior="uniform", M=M, priors=flat)
    uniform = dict.fromkeys(["phi_coef", "p_coef"], pm.Logistic.dist(0, 1))
    return lambda: cr.cjs(data, "~ 0 + time", "~ 0 + time", priors=uniform)


def summarised(draws: np.ndarray) -> list[float]:
    """The mean, the SD and the bulk ESS of (chain, draw) values."""
    return [float(x) for x in (draws.mean(), draws.std(), compat.arviz().ess(draws.astype(float)))]


def fit(case: str, draws: int) -> dict[str, Any]:
    """The seconds are those of building, sampling, drawing N_alive and checking."""
    build = builder(case)
    began, cpu = time.perf_counter(), time.process_time()
    with warnings.catch_warnings(action="ignore", category=cr.CRWarning):
        posterior = cr.sample(build(), draws, cores=1, random_seed=1, progressbar=False).posterior
    result = {"seconds": time.perf_counter() - began, "cpu": time.process_time() - cpu}
    found = {"N": posterior["N"].to_numpy()} if "N" in posterior else {}
    for name in {"phi_coef", "p_coef"} & set(posterior) if not found else ():
        values = np.moveaxis(expit(posterior[name].to_numpy()), -1, 0)
        found |= {f"{name.removesuffix('_coef')}[{j + 1}]": x for j, x in enumerate(values)}
    result |= {"sampling": posterior.attrs["sampling_time"], "megabytes": peak_megabytes()}
    return result | {"estimates": {name: summarised(x) for name, x in found.items()}}


def ours(case: str, draws: int = 1000, warm: bool = True) -> dict[str, Any]:
    command = [sys.executable, "-m", "benchmarks.open", "--fit", case, str(draws)]
    for _ in range(1 + warm):
        began = time.perf_counter()
        output = subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout
    return json.loads(output) | {"process": time.perf_counter() - began}


def by_jags(case: str) -> dict[str, Any]:
    """JAGS is given the states that are known, and its seconds leave out compiling and burn-in."""
    y = open_study("dipper").histories()
    known = (y.cumsum(axis=1) > 0) & (y[:, ::-1].cumsum(axis=1)[:, ::-1] > 0)
    alive, first, J = np.where(known, 1.0, np.nan), y.argmax(axis=1), y.shape[1]
    if case == "cjs":
        data = {"y": y, "alive": alive, "first": first + 1, "n": len(y), "J": J}
        later = ~known & (np.arange(J) > first[:, None])
        starts, monitor = {"alive": np.where(later, 0, np.nan)}, ["phi", "p"]
    else:
        unseen = np.zeros((M - len(y), J))
        data = {"y": np.vstack([y, unseen]), "alive": np.vstack([alive, unseen + np.nan])}
        data |= {"M": M, "J": J}
        start = np.vstack([np.where(known, np.nan, 0), unseen + (np.arange(J) == J - 1)])
        starts, monitor = {"alive": start, "real": np.arange(M) < len(y)}, ["N"]
    draws, seconds, _ = jags.run(case, data, starts, monitor, 500, JAGS_DRAWS[case])
    return {"seconds": seconds, "estimates": {k: summarised(x[None]) for k, x in draws.items()}}


def beside_jags() -> None:
    if shutil.which("jags") is None:
        raise SystemExit("This benchmark needs JAGS: apt-get install jags")
    header(
        *("dipper", "least ESS", "sampling, s", "whole fit, s", "JAGS's least ESS", "JAGS, s"),
        *("x JAGS, sampling", "x JAGS, whole fit", "largest z"),
    )
    for case in "jolly_seber", "cjs":
        own, other = ours(case, 5000), by_jags(case)
        a, b = (np.array([x["estimates"][k] for k in other["estimates"]]).T for x in (own, other))
        z = np.abs(a[0] - b[0]) / (a[1] * np.sqrt(1 / a[2] + 1 / b[2]))
        if not z.max() < 4:
            raise SystemExit(f"{case}: the posteriors disagree (z = {z.max():.1f}).")
        gain = a[2].min() / b[2].min() * other["seconds"]
        times = own["sampling"], own["seconds"]
        row(
            case, a[2].min(), *times, b[2].min(), other["seconds"], *gain / np.array(times), z.max()
        )


def geese() -> None:
    header("study", "least ESS", "fit, s", "fit, CPU s", "process, s", "MB")
    own = ours("geese")
    least = min(x[2] for x in own["estimates"].values())
    row("21,435 geese", least, own["seconds"], own["cpu"], own["process"], own["megabytes"])


def growth() -> None:
    header("phi ~ mass", "animals", "least ESS", "CPU s", "x time", "MB")
    for kind in "cjs", "jolly_seber":
        runs = [ours(f"{kind}:{n}", 250, warm=n == SIZES[0]) for n in SIZES]
        for n, own in zip(SIZES, runs, strict=True):
            least = min(x[2] for x in own["estimates"].values())
            row(kind, f"{n:,}", least, own["cpu"], own["cpu"] / runs[0]["cpu"], own["megabytes"])


PARTS = {"jags": beside_jags, "geese": geese, "growth": growth}

if __name__ == "__main__":
    if sys.argv[1:2] == ["--fit"]:
        print(json.dumps(fit(sys.argv[2], int(sys.argv[3]))))
    else:
        for part in sys.argv[1:] or PARTS:
            PARTS[part]()
            print()
