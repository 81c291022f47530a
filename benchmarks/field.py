"""The field studies that secr was timed on, and two simulated ones, as models.

Only the public interface is used, so that an earlier release can run this file as well.
"""

import itertools
import warnings
from pathlib import Path

import numpy as np

import crmodels as cr

FILES = Path(__file__).resolve().parents[2] / "shared/data/files/secr"


def _stoats():
    return cr.read_captures(FILES / "stoatDNA.RData")


def _scr(data, buffer, spacing, **formulas):
    return cr.scr(data, cr.Mask.around(data, buffer, spacing), **formulas)


def many_sessions(seed: int = 1) -> tuple[cr.Captures, list[cr.Mask]]:
    """Simulated: 25 sessions, each with 40 detectors and a mask of its own, and 6 occasions."""
    rng, arrays, masks, y, sex, session = np.random.default_rng(seed), [], [], [], [], []
    for s in range(25):
        xy = 100.0 * np.array(list(itertools.product(range(8), range(5)))) + 5000 * s
        xy += rng.uniform(-30, 30, xy.shape)
        limits = np.array([xy.min(axis=0) - 330, xy.max(axis=0) + 330])
        mask = cr.Mask.rectangle(*limits.T, spacing=40)
        cover = np.sin(mask.points @ rng.normal(0, 0.003, 2) + rng.uniform(0, 6))
        counts = rng.poisson(0.39e-4 * mask.cell_area * np.exp(0.5 * cover))
        for centre in np.repeat(mask.points, counts, axis=0):
            is_male = rng.random() < 0.5
            g0, sigma = (0.15, 80) if is_male else (0.25, 55)
            p = g0 * np.exp(-((xy - centre) ** 2).sum(axis=1) / (2 * sigma**2))
            if (history := rng.random((6, 40)) < p).any():
                y.append(history)
                sex.append("fm"[int(is_male)])
                session.append(s)
        arrays.append(xy)
        masks.append(mask.with_covariates(cover=cover))
    labels = {"individuals": {"sex": sex}, "stratum": session, "strata": list(range(25))}
    return cr.Captures.from_spatial(np.array(y), arrays, **labels), masks


def weighed(n: int = 30_000, seed: int = 1) -> cr.Captures:
    """Simulated: `n` animals seen on 5 occasions, each with its own mass, and trap-happy."""
    rng = np.random.default_rng(seed)
    mass, y = rng.normal(20, 3, 2 * n), np.zeros((2 * n, 5), dtype=int)
    for t in range(5):
        logit = -1.2 + 0.1 * (mass - 20) + 0.5 * y.any(axis=1)
        y[:, t] = rng.random(2 * n) < 1 / (1 + np.exp(-logit))
    seen = np.flatnonzero(y.any(axis=1))[:n]
    return cr.Captures.from_histories(y[seen], individuals={"mass": mass[seen]})


def model(study: str):
    warnings.simplefilter("ignore", cr.CRWarning)
    if study == "stoats":
        return _scr(_stoats(), 1000, 150)
    if study == "stoats, time":
        return _scr(_stoats(), 1000, 150, g0="~ time")
    if study == "ovenbirds":
        data = cr.read_captures(FILES / "ovenbird.RData", name="ovenCHp")
        return _scr(data, 300, 30, density="~ Session")
    if study == "possums":
        data = cr.read_captures(FILES / "possum.RData")
        return _scr(data, 250, 40, g0="~ b", density="~ x + y")
    if study == "capt.txt":
        data = cr.read_captures(
            FILES / "capt.txt", detectors=FILES / "trap.txt", detector_type="multi"
        )
        return _scr(data, 100, 12, g0="~ bk + Time", density="~ x + y")
    if study == "25 sessions":
        return cr.scr(*many_sessions(), g0="~ sex", sigma="~ sex", density="~ cover")
    if study == "30,000 animals":
        return cr.closed(weighed(), p="~ mass + b")
    raise KeyError(study)
