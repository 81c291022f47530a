"""Tables 1 and 2 of King et al. (2016) again: each formulation's posterior of N, and its speed."""

import logging
import warnings

import numpy as np

import crmodels as cr
from benchmarks import studies
from benchmarks.measure import Run, header, row

FORMULATIONS = {
    "marginal": {"M": 1000},
    "SCD1": {"method": "semi_complete", "explicit_N": True, "M": 1000},
    "SCD2": {"method": "semi_complete"},
    "CD:R": {"method": "augmented", "M": 1000},
    "CD:DE": {"method": "ordered", "M": 1000},
    "count prior": {"method": "count_prior", "M": 1000},
}


def run(model, collapse: bool) -> Run:
    options = {"chains": 1, "cores": 1, "random_seed": 1, "progressbar": False, "check": False}
    if is_stepped := model.crmodels.latent is not None:
        options["keep_animals"] = False
        cr.sample(model, 5, tune=5, collapse=collapse, **options)  # loading code is not sampling
    fit = cr.sample(model, 5000 if is_stepped else 20_000, tune=500, collapse=collapse, **options)
    return Run(fit.posterior["N"].to_numpy(), fit.posterior.attrs["sampling_time"], 0, 0, 0)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    columns = (
        "mean",
        "median",
        "SD",
        "95%",
        "ESS",
        "ESS/s",
        "ESS, no collapse",
        "ESS/s, no collapse",
    )
    header("study", "formulation", *columns)
    for study in "hares", "gibbons":
        for name, options in FORMULATIONS.items():
            model = studies.ours(study, **options)
            best = run(model, collapse=True)
            own = run(model, collapse=False) if model.crmodels.latent else best
            low, median, high = np.quantile(best.N, [0.025, 0.5, 0.975], method="inverted_cdf")
            summary = f"{best.N.mean():.1f}", median, f"{best.N.std():.1f}", f"{low}-{high}"
            row(study, name, *summary, best.ess(), best.rate(), own.ess(), own.rate())
