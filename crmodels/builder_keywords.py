"""Every keyword that a builder may have, described once.

Its kind decides how it is stored with a fit, how stored text is checked, and what type its flag
has. A builder cannot be registered with a keyword that is not here. `--help` reads this module,
so it imports nothing heavy.
"""

from typing import Literal, NamedTuple

Kind = Literal[
    "formula", "word", "whole", "switch", "priors", "N_prior", "families", "mask", "pilot"
]


class Keyword(NamedTuple):
    """`flag` is its name on the command line, where that differs."""

    kind: Kind
    help: str
    flag: str | None = None


GROUPS: dict[str, dict[str, Keyword]] = {
    "Priors and formulation": {
        "N_prior": Keyword(
            "N_prior", "jeffreys, uniform, poisson, or one such as 'NegativeBinomial(100, 4)'."
        ),
        "M": Keyword("whole", "Upper bound on N."),
        "priors": Keyword(
            "priors", "As 'sigma=HalfNormal(1)', or g0=1 to fix it. Repeat for others.", "prior"
        ),
        "covariates": Keyword(
            "families",
            "An individual covariate's distribution, as mass=normal, lognormal or categorical; "
            "'mass=normal ~ stratum + length'; or 'mass=fluctuating normal' if it changes between "
            "occasions.",
            "covariate_model",
        ),
        "method": Keyword(
            "word",
            "marginal (the default), semi_complete, augmented, ordered, count_prior, or "
            "conditional or conditional_effects (recursive Bayes, both stages).",
        ),
        "explicit_N": Keyword("switch", "With semi_complete, sample N in place of summing it out."),
        "pseudo_prior": Keyword("pilot", "With ordered, a saved pilot fit."),
        "nodes": Keyword("whole", "Gauss-Hermite nodes."),
        "points": Keyword(
            "whole",
            "Monte Carlo points for a normal effect or measured covariates, in place of "
            "quadrature.",
        ),
    },
    "Capture probability (closed, stratified, cjs, jolly_seber)": {
        "p": Keyword("formula", "Formula, such as '~ time + b'."),
        "heterogeneity": Keyword("word", "logit_normal, beta or mixture."),
        "classes": Keyword("whole", "Classes of a mixture."),
        "link": Keyword("word", "logit (the default), probit or cloglog."),
    },
    "People on lists (lists)": {
        # Its parser takes names alone, and evaluates nothing.
        "interactions": Keyword("word", "Such as 'A:B + C:D'; or graphs, to average over them."),
        "complete": Keyword("switch", "With graphs, include the complete one. It needs --M."),
    },
    "Abundance (stratified)": {
        "abundance": Keyword("formula", "Formula, such as '~ thin + (1|block)'."),
        "family": Keyword(
            "word", "poisson or dcm; also for the sessions of scr, and for jolly_seber."
        ),
        "area": Keyword("word", "Column of the strata that holds their areas."),
        "psi": Keyword("word", "With augmented: tied (the default) or free."),
    },
    "Open populations (cjs, jolly_seber)": {
        "phi": Keyword("formula", "Formula for survival, such as '~ sex + (1|time)'."),
        "transition": Keyword("formula", "With states, formula for moves; by default '~ move'."),
        "emigration": Keyword("word", "With the robust design: random or markov."),
        "mixture_in": Keyword("word", "What a mixture's classes differ in: p, phi or both."),
        "entry": Keyword("formula", "Formula for entrants (POPAN); by default '~ time'."),
        "recruitment": Keyword("formula", "Formula for recruits per animal, in place of entry."),
        "growth": Keyword("formula", "Formula for the rate of growth, in place of entry."),
    },
    "Spatial models (scr, mark_resight, unmarked)": {
        "detection": Keyword(
            "word",
            "halfnormal (the default), exponential, hazard_rate, those three after hazard_, or "
            "logit_quadratic.",
        ),
        "g0": Keyword("formula", "Formula for g0."),
        "lambda0": Keyword("formula", "Formula for lambda0."),
        "sigma": Keyword("formula", "Formula for sigma."),
        "z": Keyword("formula", "Formula for the hazard-rate function's shape."),
        "density": Keyword("formula", "Formula for log density."),
        "counts": Keyword("word", "For count detectors: poisson (the default) or binomial."),
        "density_unit": Keyword("word", "ha (the default) or km2."),
        "engine": Keyword("word", "kernel (the default) or dense."),
        "centres": Keyword(
            "word", "cells (the default), or continuous under a method that samples them."
        ),
        "mask": Keyword("mask", "File of cells. For sessions, repeat it as SESSION=FILE."),
    },
}
KEYWORDS = {name: keyword for group in GROUPS.values() for name, keyword in group.items()}
DATA_KEYWORDS = frozenset(
    {"unmarked", "marked", "unidentified", "telemetry", "marking"}
    | {"detectors", "occasions", "usage", "units"}
)
"""Those that a builder makes a part of its `Captures`, and that are stored with them."""
