"""Small simulated studies with unmarked animals or unidentified records, and fits of them."""

from functools import cache

import numpy as np
import pymc as pm

import crmodels as cr

ORIGIN = np.array([500_000.0, 4_000_000.0])
CAMERAS = np.array([(x, y) for x in range(6) for y in range(6)]) * 50.0 + ORIGIN
TRAPS = np.array([(x, y) for x in (50, 125, 200) for y in (50, 125, 200)]) + ORIGIN
MASK = cr.Mask.rectangle(*(np.array([[-150], [400]]) + ORIGIN).T, 25)
TRUTH = {"N": 60, "lambda0": 0.4, "sigma": 35.0}
SCHEMES = {
    "thinning": (cr.scr, {"unidentified": True}, {"p_identify": 0.5}),
    "unmarked": (cr.unmarked, {"priors": {"sigma": pm.LogNormal.dist(np.log(35), 0.05)}}, {}),
    "known": (
        cr.mark_resight,
        {"marked": 25, "unidentified": "total", "telemetry": [10, 15, 5]},
        {"p_identify": 0.8},
    ),
    "unknown": (cr.mark_resight, {"unmarked": "detector", "telemetry": [12]}, {"p_marked": 0.4}),
    "marking": (
        cr.mark_resight,
        {"marking": {"detectors": TRAPS, "occasions": 4}, "unidentified": True},
        {"lambda0_marking": 0.5, "p_identify": 0.8},
    ),
}


def planned(scheme, **changes):
    builder, options, _ = SCHEMES[scheme]
    design = {"occasions": 4, "detectors": CAMERAS, "mask": MASK, "M": 200}
    return cr.checking.plan(builder, **(design | options | changes))


def truth(scheme):
    return TRUTH | SCHEMES[scheme][2]


def built(scheme, data, mask=MASK, **options):
    builder, own, _ = SCHEMES[scheme]
    return builder(data, mask=mask, **({"M": 200, "priors": own.get("priors")} | options))


def sampled(model, draws=200, **options):
    options = {"tune": 200, "chains": 2, "cores": 1, "check": False} | options
    return cr.sample(model, draws, random_seed=1, progressbar=False, **options), model


@cache
def study(scheme):
    return cr.simulate(planned(scheme), truth(scheme), random_seed=1)


@cache
def fitted(scheme, keep_animals=True):
    return sampled(built(scheme, study(scheme).data), keep_animals=keep_animals)


@cache
def sessions():
    """Known marks in two sessions, with other cameras and masks, and density that rises east."""
    masks = [MASK, cr.Mask.rectangle(*(np.array([[-150], [400]]) + ORIGIN).T, 50)]
    masks = [m.with_covariates(east=lambda x, y: (x - ORIGIN[0]) / 250) for m in masks]
    shared = {"mask": masks, "M": 350, "density": "~ east"}
    design = {"detectors": {"spring": CAMERAS, "autumn": CAMERAS[:24]}, "telemetry": [8]}
    plan = planned("known", strata=["spring", "autumn"], marked=[20, 12], **design, **shared)
    values = truth("known") | {"N": 110, "density_coef": [0.0, 0.5]}
    return sampled(built("known", cr.simulate(plan, values, random_seed=2).data, **shared))
