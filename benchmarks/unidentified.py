"""Unmarked and unidentified animals: effective draws of N a second on the real studies.

They are read from ../shared/data. Each fit has one core and the default settings, but for one
chain of more draws, and follows a brief fit that loads the compiled code. Tuning is timed too.
"""

import warnings

import numpy as np

import crmodels as cr
from benchmarks.measure import header, row
from crmodels import compat
from tests.unidentified.field import model_of, reference

DRAWS = {"raccoon": 10_000, "otter_thinned": 5000, "parula_informed": 10_000}


def timed(fit: str, method: str) -> None:
    model = model_of(fit, method=method)
    options = {"chains": 1, "cores": 1, "random_seed": 1, "progressbar": False, "check": False}
    cr.sample(model, 10, tune=10, **options)
    posterior = cr.sample(model, DRAWS[fit], **options).posterior
    cells: list[object] = []
    for name in "N", "sigma":
        draws, known = posterior[name].to_numpy().astype(float), reference(fit, name)
        size = float(compat.arviz().ess(draws))
        z = (draws.mean() - known["mean"]) / np.hypot(draws.std() / size**0.5, known["mc_error"])
        if not abs(z) < 4:
            raise SystemExit(f"{fit}: {name} is not the reference's (z = {z:.1f}).")
        cells += [float(draws.mean()), size / posterior.attrs["sampling_time"]]
    row(fit, method, *cells)


if __name__ == "__main__":
    warnings.simplefilter("ignore", cr.CRWarning)
    header("study", "method", "mean N", "ESS/s", "mean sigma", "ESS/s")
    for study in DRAWS:
        for formulation in "count_prior", "augmented":
            timed(study, formulation)
