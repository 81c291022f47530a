"""The real studies with unidentified records, under the priors of their reference posteriors."""

import pandas as pd
import pymc as pm

import crmodels as cr
from tests.shared import shared_path

FITS = ["parula_nine", "parula_informed", "parula_flat", "raccoon", "otter_thinned"]


def path(name):
    return shared_path("identity", f"{name}.csv")


def model_of(fit, **options):
    options = {"N_prior": "uniform"} | options
    priors = {"sigma": pm.Uniform.dist(0, 5000), "lambda0": pm.Uniform.dist(0, 5)}
    if fit == "raccoon":
        own = pd.read_csv(path("raccoon_detectors"))
        y = pd.read_csv(path("raccoon_identified")).pivot_table(
            "count", "animal", "detector", "sum"
        )
        y = y.reindex(columns=own["detector"]).fillna(0)
        data = cr.Captures.from_spatial(
            y.to_numpy(), own[["x", "y"]], occasions=17, detector_type="count", ids=y.index
        )
        return cr.mark_resight(
            data,
            cr.Mask(pd.read_csv(path("raccoon_mask")).to_numpy(), cell_area=100**2),
            unmarked=own.filter(like="unmarked").to_numpy().sum(axis=1),
            unidentified=pd.read_csv(path("raccoon_occasions"))["marked_unidentified"].sum(),
            marked=104,
            telemetry=pd.read_csv(path("raccoon_telemetry")),
            M=500,
            priors=priors,
            **options,
        )
    if fit == "otter_thinned":
        data = cr.read_captures(
            path("otter_identified"),
            detectors=path("otter_detectors"),
            usage_columns="metres_searched",
            unidentified_counts="unidentified",
        )
        mask = cr.Mask(pd.read_csv(path("otter_mask")).to_numpy(), cell_area=50**2)
        priors["lambda0"] = pm.Uniform.dist(0, 0.005)  # for each metre searched
        return cr.scr(data, mask, centres="continuous", M=50, priors=priors, **options)
    if fit == "parula_nine":
        points = pd.read_csv(path("parula")).query("abs(x) <= 50 and abs(y) <= 50")
        counts, mask = points.filter(like="visit"), cr.Mask.rectangle((-200, 200), (-200, 200), 25)
        options |= {"occasions": 3, "M": 40, "priors": {"sigma": 50, "lambda0": 0.5}}
        return cr.unmarked(counts.to_numpy().sum(axis=1), points[["x", "y"]], mask, **options)
    is_informed = fit == "parula_informed"
    priors["sigma"] = pm.Gamma.dist(13, 0.2) if is_informed else pm.Uniform.dist(0, 1000)
    data = cr.read_captures(path("parula"), format="unmarked")
    mask = cr.Mask.rectangle((-600, 600), (-400, 400), 25)
    return cr.unmarked(data, mask, M=300, priors=priors, **options)


def reference(fit, parameter):
    table = pd.read_csv(path("reference_posteriors"))
    is_own = (table["fit"] == fit) & (table["parameter"] == parameter)
    return table[is_own & table["source"].isin(["exact", "MCMC"])].iloc[0]
