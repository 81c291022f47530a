"""Checks of a fit that was resampled from a pool of earlier draws."""

import json
import math
from collections.abc import Iterator, Mapping
from typing import Any

from crmodels.findings import Finding
from crmodels.specification import Fit

LEAST_ESS, WANTED_ESS = 100, 400
HARMLESS_WEIGHT = 3.0
"""Weights within this multiple of their mean do no harm, whatever the shape of their tail."""


def coverage(fit: Fit) -> Iterator[Finding]:
    if "pprb_ess" in fit.posterior.attrs:
        yield from judge(fit.posterior.attrs)


def judge(attrs: Mapping[str, Any]) -> Iterator[Finding]:
    """What the attributes of a resampled fit say about it."""
    size, worth, k = (attrs[f"pprb_{name}"] for name in ("pool_size", "weight_ess", "pareto_k"))
    drawn = ", leave out psi='draw'" if attrs.get("pprb_psi") == "draw" else ""
    # The limit of Vehtari et al. (2024), Pareto smoothed importance sampling.
    limit = min(0.7, 1 - 1 / math.log10(max(size, 100)))
    is_heavy = k > limit and attrs["pprb_largest_weight"] > HARMLESS_WEIGHT
    if is_heavy or worth < min(LEAST_ESS, size / 2):
        yield Finding(
            "pool_coverage",
            True,
            f"The pool does not cover the posterior: once weighted, its {size:,} draws count for "
            f"{worth:,.0f}, and Pareto k is {k:.2f} (the limit is {limit:.2f}). The estimates "
            "lean toward the pool, and their Monte Carlo errors are too small.",
            f"Sample many more draws for the pool{drawn}, or fit the final model directly with "
            "method='marginal'.",
        )
    elif ess := json.loads(attrs["pprb_ess"]):
        name = min(ess, key=ess.__getitem__)
        if ess[name] < WANTED_ESS:
            yield Finding(
                "low_ess",
                ess[name] < LEAST_ESS,
                f"Allowing for the pool, the draws of {name} are worth {ess[name]:.0f} "
                f"independent ones; intervals need {WANTED_ESS}.",
                f"Sample more draws for the pool{drawn}, and resample at least as many.",
            )
    if (r_hat := attrs["pprb_pool_r_hat"]) > 1.01:
        yield Finding(
            "r_hat",
            bool(r_hat > 1.05),
            f"The chains of the pool disagree: their R-hat reaches {r_hat:.3f}, above 1.01.",
            "Sample the pool with more draws and tune; resampling only hides this.",
        )
    if count := attrs["pprb_pool_divergences"]:
        yield Finding(
            "divergences",
            bool(count > size / 500),
            f"{count} of the pool's {size} draws diverged, so it may lack a tail of the posterior.",
            "Sample it with target_accept=0.99, or make the vaguest prior more informative.",
        )
