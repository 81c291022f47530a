"""Time a fit in a fresh process, and print tables."""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from crmodels import compat

YARDSTICK = "43e7d3b"
"""The release that targets for speed are set against."""


@dataclass
class Run:
    N: np.ndarray
    sampling: float  # seconds
    process: float  # seconds, import and compiling included
    megabytes: float
    divergences: int

    def ess(self, method: str = "bulk") -> float:
        options = {"prob": (0.05, 0.95)} if method == "tail" else {}
        return float(compat.arviz().ess(self.N.astype(float), method=method, **options))

    def rate(self, method: str = "bulk") -> float:
        return self.ess(method) / self.sampling

    def time_to(self, ess: float) -> float:
        """The whole process's time if it had drawn longer, where it fell short of `ess`."""
        return self.process + max(ess - self.ess(), 0) / self.rate()


def measure(who: str, study: str, draws: int | None, cache: str | None = None, **options) -> Run:
    """`cache` is a folder for all compiled code; an empty one gives a cold start.

    Among the options of `sample`, `checkout` is the folder of another release to run, and
    `rehearse` makes a brief fit first, so that no loading of code counts as sampling.
    """
    environment = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    if cache is not None:
        environment |= {"NUMBA_CACHE_DIR": cache, "PYTENSOR_FLAGS": f"base_compiledir={cache}"}
    with tempfile.TemporaryDirectory() as folder:
        output, request = Path(folder) / "result.npz", json.dumps([who, study, draws, options])
        command = [sys.executable, "-m", "benchmarks.worker", request, output]
        began = time.perf_counter()
        process = subprocess.run(command, env=environment, capture_output=True, text=True)
        elapsed = time.perf_counter() - began
        if process.returncode:
            raise RuntimeError(f"{who} failed on {study}:\n{process.stderr}")
        with np.load(output) as result:
            seconds, megabytes = float(result["seconds"]), float(result["megabytes"])
            return Run(result["N"], seconds, elapsed, megabytes, int(result["divergences"]))


@contextmanager
def yardstick() -> Iterator[str]:
    """A folder that holds that release, from this repository's history."""
    with tempfile.TemporaryDirectory() as folder:
        command = ["git", "-C", str(Path(__file__).parents[1]), "archive", YARDSTICK]
        with tarfile.open(fileobj=io.BytesIO(subprocess.check_output(command))) as archive:
            archive.extractall(folder, filter="data")
        yield folder


def check_agreement(first: Run, second: Run, what: str) -> float:
    """Stop unless log N has the same mean within four standard errors. Returns the z score."""
    a, b = np.log(first.N), np.log(second.N)
    sizes = [float(compat.arviz().ess(x, method="mean")) for x in (a, b)]
    z = (a.mean() - b.mean()) / (a.std() * np.sqrt(1 / sizes[0] + 1 / sizes[1]))
    if not abs(z) < 4:
        raise SystemExit(f"{what}: the posteriors disagree (z = {z:.1f}), so no speed is reported.")
    return z


def row(*cells: object) -> None:
    def show(x: object) -> str:
        return str(x) if not isinstance(x, float) else f"{x:,.0f}" if abs(x) >= 100 else f"{x:.3g}"

    print("| " + " | ".join(map(show, cells)) + " |", flush=True)


def header(*names: str) -> None:
    row(*names)
    row(*["---"] * len(names))
