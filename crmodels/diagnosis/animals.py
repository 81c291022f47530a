"""Checks of single animals' effects, where a user has added terms on them."""

from collections.abc import Iterator

import numpy as np

from crmodels.captures import rough_sigma
from crmodels.diagnosis import mixing
from crmodels.exploration.collapsed import terms_involving
from crmodels.findings import Finding
from crmodels.specification import Fit

_EXAMINED = 20  # the elements that look slowest get the full statistics
_FINE = 0.7  # in sigmas: a cell this wide adds 4% to the variance of fixes about its middle


def added_terms(fit: Fit) -> Iterator[Finding]:
    """N and the parameters can look settled while an animal that informs them is stuck."""
    latent, posterior = fit.specification.latent, fit.posterior
    if latent is None:
        return
    if not terms_involving(fit.model, [*latent.effects.values()], latent.built_terms):
        return
    geography = fit.specification.observation.geography
    centre = () if geography is None else geography.centre_effects
    names = [name for name in latent.effects if name not in centre] + ["s"] * bool(centre)
    if lacking := [name for name in names if name not in posterior]:
        counts = " and ".join(fit.specification.observation.yields)
        yield Finding(
            "animal_mixing",
            bool(counts),
            f"The model has added terms on single animals, and without {lacking[0]} among the "
            "draws it cannot be seen whether those mix."
            + (f" {counts} were drawn as if the terms were not there." if counts else ""),
            "Sample once with them kept.",
        )
        return
    for name in names:
        draws = posterior[name].transpose("chain", "draw", "animal", ...).to_numpy()
        is_continuous = len(centre) > 1 if name == "s" else draws.dtype.kind == "f"
        yield from _slowest(name, draws, is_continuous, posterior["animal"].to_numpy())
    if len(centre) == 1 and centre[0] in posterior:
        yield from _pinned(
            fit, posterior[centre[0]].transpose("chain", "draw", "animal").to_numpy()
        )


def _slowest(
    name: str, draws: np.ndarray, is_continuous: bool, labels: np.ndarray
) -> Iterator[Finding]:
    flat = draws.reshape(*draws.shape[:2], -1)
    variance, jumps = np.zeros((2, flat.shape[2]))
    for start in range(0, flat.shape[2], 500):
        some = flat[..., start : start + 500].astype(float)
        variance[start : start + 500] = np.where(np.ptp(some, (0, 1)) > 0, some.var((0, 1)), 0)
        jumps[start : start + 500] = np.square(np.diff(some, axis=1)).mean(axis=(0, 1))
    if is_continuous and not variance.all():
        element, what = int(np.argmin(variance)), "never moved"
    else:
        # A choice that is nearly certain leaves its value so seldom that nothing can be measured.
        rare = is_continuous or (flat != np.median(flat, axis=(0, 1))).mean(axis=(0, 1)) > 0.05
        varied = np.flatnonzero((variance > 0) & rare)
        if not (worst := varied[np.argsort(jumps[varied] / variance[varied])[:_EXAMINED]]).size:
            return
        ess = mixing.bulk_ess(examined := flat[..., worst].astype(float))
        r_hat = np.nan_to_num(mixing.r_hat(examined), nan=1.0)
        if ess.min() < 100:
            element, what = worst[ess.argmin()], f"are worth {ess.min():.0f} independent ones"
        elif r_hat.max() > 1.05:
            element, what = worst[r_hat.argmax()], f"have an R-hat of {r_hat.max():.2f}"
        else:
            return
    yield Finding(
        "animal_mixing",
        True,
        f"The draws of {name} for animal {labels[element * len(labels) // flat.shape[2]]} {what}, "
        "so the terms added on single animals may not have had their due weight.",
        "Run longer chains, with more sweeps, draws and tune.",
    )


def _pinned(fit: Fit, cells: np.ndarray) -> Iterator[Finding]:
    geography = fit.specification.observation.geography
    assert geography is not None
    share = (cells == np.median(cells, axis=(0, 1))).mean(axis=(0, 1))
    spacing = max(mask.spacing for mask in geography.masks)
    if share.max() > 0.9 and min(map(len, geography.masks)) > 1:
        has_extent = any(np.ptp(x.xy, axis=0).any() for x in fit.data.detectors or ())
        yield Finding(
            "coarse_mask",
            bool(has_extent and spacing > _FINE * rough_sigma(fit.data)),
            f"The centre of animal {fit.posterior['animal'].item(int(share.argmax()))} is known "
            f"more finely than the mask's cells, which are {spacing:,.4g} {fit.data.units} wide, "
            "and it is held at the middle of one.",
            "Build the model with centres='continuous'.",
        )
