"""People on lists: the time for six lists' graphs, and the latent classes' ESS a second.

The tables are read from ../shared/data. Each fit has one core and the default settings, and follows
a brief one that loads the compiled code. Tuning is timed too.
"""

import time
import warnings

from threadpoolctl import threadpool_limits

import crmodels as cr
from benchmarks.measure import header, row
from crmodels.contingency.graphs import decomposable
from tests.counted.exact import outside, table

QUIET = {"cores": 1, "random_seed": 1, "progressbar": False}


def graphs(name: str) -> None:
    known = outside("lists", "reference_graphs_N.csv").set_index("table").loc[name]
    data, options = table(name), {"M": int(known["M"]), "complete": True}
    cr.sample(cr.lists(data, "graphs", **options), 10, tune=0, check=False, **QUIET)
    decomposable.cache_clear()
    began = time.perf_counter()
    median = cr.results.graph_average(data, **options).quantile(0.5)
    exact = time.perf_counter() - began
    if median != known["q50"]:
        raise SystemExit(f"{name}: the median is {median}, and not the reference's.")
    cr.sample(cr.lists(data, "graphs", **options), **QUIET)
    row(name, median, exact, time.perf_counter() - began - exact)


def classes(name: str) -> None:
    known = outside("lists", "reference_latent_class.csv").set_index("table").loc[name]
    model = cr.lists(data := table(name), heterogeneity="mixture", M=21 * data.n)
    cr.sample(model, 10, tune=10, check=False, **QUIET)
    fit = cr.sample(model, check=False, **QUIET)
    N, seconds = cr.summary(fit, "N").to_frame().loc["N"], fit.posterior.attrs["sampling_time"]
    ours = N["median"], seconds, f"{N['r_hat']:.3f}", N["ess"] / seconds
    row(name, *ours, f"{known['R_hat']:.3f}", float(known["ESS_per_second"]))


if __name__ == "__main__":
    warnings.simplefilter("ignore", cr.CRWarning)
    with threadpool_limits(1):
        header("table", "median N", "exact average, s", "whole fit with its checks, s")
        for six in "uk6", "netherlands6":
            graphs(six)
        print()
        header("table", "median N", "seconds", "R-hat", "ESS/s", "LCMCR's R-hat", "its ESS/s")
        for study in "uk5", "uk6", "netherlands5", "diabetes", "kosovo", "hepatitis":
            classes(study)
