"""The flags of `crmodels fit` that describe the model, the mask and the sampler."""

from typing import Any

from crmodels.cli.flags import Panels, assignments

MODEL: Panels = {
    "Priors and formulation": {
        "N_prior": (str, "jeffreys, uniform, poisson, or one such as 'NegativeBinomial(100, 4)'."),
        "M": (int, "Upper bound on N."),
        "prior": (list[str], "As 'sigma=HalfNormal(1)', or g0=1 to fix it. Repeat for others."),
        "covariate_model": (
            list[str],
            "An individual covariate's distribution, as mass=normal; or lognormal, categorical.",
        ),
        "method": (
            str,
            "marginal (the default), semi_complete, augmented, ordered, count_prior, or "
            "conditional (recursive Bayes, both stages).",
        ),
        "explicit_N": (bool, "With semi_complete, sample N in place of summing it out."),
        "pseudo_prior": (str, "With ordered, a saved pilot fit."),
        "nodes": (int, "Gauss-Hermite nodes."),
        "points": (int, "Monte Carlo points, in place of quadrature."),
    },
    "Capture probability (closed, stratified)": {
        "p": (str, "Formula, such as '~ time + b'."),
        "heterogeneity": (str, "logit_normal, beta or mixture."),
        "classes": (int, "Classes of a mixture."),
        "link": (str, "logit (the default), probit or cloglog."),
    },
    "Abundance (stratified)": {
        "abundance": (str, "Formula, such as '~ thin + (1|block)'."),
        "family": (str, "poisson or dcm; also for the sessions of scr."),
        "area": (str, "Column of the strata that holds their areas."),
        "psi": (str, "With augmented: tied (the default) or free."),
    },
    "Spatial models (scr)": {
        "detection": (
            str,
            "halfnormal (the default), exponential, hazard_rate, those three after hazard_, or "
            "logit_quadratic.",
        ),
        "g0": (str, "Formula for g0."),
        "lambda0": (str, "Formula for lambda0."),
        "sigma": (str, "Formula for sigma."),
        "z": (str, "Formula for the hazard-rate function's shape."),
        "density": (str, "Formula for log density."),
        "counts": (str, "For count detectors: poisson (the default) or binomial."),
        "density_unit": (str, "ha (the default) or km2."),
        "engine": (str, "kernel (the default) or dense."),
    },
}
MASK: Panels = {
    "The mask (scr)": {
        "buffer": (float, "Reach beyond the detectors, in their unit."),
        "spacing": (float, "Side of a cell."),
        "habitat": (str, "Polygon to stay inside: GeoJSON, or a table of x and y."),
        "mask": (list[str], "File of cells. For sessions, repeat it as SESSION=FILE."),
        "cell_area": (float, "Area of a cell of --mask, in squared coordinate units."),
        "replicates": (int, "Identical arrays whose captures were laid on one."),
    }
}
SAMPLER: Panels = {
    "Sampling": {
        "draws": (int, "Draws a chain (1000)."),
        "tune": (int, "Tuning steps a chain (1000)."),
        "chains": (int, "Chains (4)."),
        "cores": (int, "Chains to run at once."),
        "seed": (int, "Seed, for a fit that can be repeated."),
        "target_accept": (float, "Raise it toward 1 against divergences (0.9)."),
    }
}
NAMES = [name for panels in (MODEL, MASK, SAMPLER) for panel in panels.values() for name in panel]


def builder_arguments(flags: dict[str, Any]) -> dict[str, Any]:
    """The model's flags under the names that the builders use."""
    arguments = dict(flags)
    if "prior" in arguments:
        arguments["priors"] = assignments("prior", arguments.pop("prior"), "'mu=Normal(0, 2)'")
    if "covariate_model" in arguments:
        given = arguments.pop("covariate_model")
        arguments["covariates"] = assignments("covariate_model", given, "mass=normal")
    return arguments
