"""The three stages of recursive Bayes at the paper's 100,000 draws, on its two real studies.

Run `python -m benchmarks.recursive` from the repository's root. A small fit comes first and is
timed apart, since it pays for compiling or for loading compiled code. The run fails if the mean of
N is more than four Monte Carlo errors from its exact value.
"""

import json
import time
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any
from unittest.mock import patch

import crmodels as cr
from crmodels.recursive import counts, resampling, table
from tests.exact import reference, reference_model

DRAWS, CHAINS = 100_000, 4
COLUMNS = ("warm-up", "stage one", "table", "stage two", "stage three", "diagnostics", "total")


def measure(name: str) -> bool:
    seconds: dict[str, float] = Counter()  # type: ignore[assignment]

    def timed(label: str, function: Callable, once: bool = False) -> Callable:
        def call(*arguments: Any, **options: Any) -> Any:
            began, counts_it = time.perf_counter(), not (once and label in seconds)
            result = function(*arguments, **options)
            seconds[label] += counts_it * (time.perf_counter() - began)
            return result

        return call

    model = reference_model(name, method="conditional")
    run = {"random_seed": 1, "progressbar": False, "check": False}
    timed("warm-up", lambda: cr.pprb(cr.sample(model, 200, tune=200, **run), model, **run))()
    stage_one = timed("stage one", cr.sample)(model, DRAWS // CHAINS, chains=CHAINS, **run)
    with ExitStack() as stack:
        # Later draws of N serve the Monte Carlo error, and count as diagnostics.
        draw = timed("stage three", counts.IntegratedPsi.draw, once=True)
        stack.enter_context(patch.object(counts.IntegratedPsi, "draw", draw))
        stack.enter_context(
            patch.object(table.Work, "tabulate", timed("table", table.Work.tabulate))
        )
        stage_two = timed("stage two", resampling.metropolis)
        stack.enter_context(patch.dict(resampling.RESAMPLERS, metropolis=stage_two))
        fit = timed("total", cr.pprb)(stage_one, model, **run)
    timed("total", cr.diagnose)(fit, model)
    seconds["diagnostics"] = seconds["total"] - sum(seconds[x] for x in COLUMNS[2:5])
    seconds["total"] += seconds["stage one"]

    attrs, mean = fit.posterior.attrs, float(fit.posterior["N"].mean())
    ess, error = (json.loads(attrs[f"pprb_{x}"])["N"] for x in ("ess", "mcse"))
    exact = reference(name).mean
    print(name + ": " + ", ".join(f"{x} {seconds[x]:.2f} s" for x in COLUMNS))
    print(
        f"  mean N {mean:.2f} ± {error:.2g} (exact {exact:.2f}), ESS {ess:,.0f}, acceptance "
        f"{attrs['pprb_acceptance']:.2f}, Pareto k {attrs['pprb_pareto_k']:.2f}",
        flush=True,
    )
    return abs(mean - exact) <= 4 * error


if __name__ == "__main__":
    right = [measure(name) for name in ("salamanders", "hares_scr")]
    raise SystemExit(0 if all(right) else "A mean of N is too far from its exact value.")
