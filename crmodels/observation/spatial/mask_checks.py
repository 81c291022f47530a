"""Checks of the extent and grain of a mask, by how far a better one would move the estimates."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy.special import logsumexp

from crmodels.captures import rough_sigma
from crmodels.draws import Values, function_of, medians, spread_over
from crmodels.findings import Finding
from crmodels.observation.spatial import better_masks
from crmodels.observation.spatial.detection import SLOT
from crmodels.priors import Theta

if TYPE_CHECKING:
    from crmodels.observation.spatial.model import Spatial


# A shift matters when it passes both a share of the posterior SD and a size on the link scale.
DENSITY_TOLERANCE = 0.2, 0.01
DETECTION_TOLERANCE = 0.4, 0.03
_DRAWS = 64
_MOST_SETTINGS = 200


class Shift(NamedTuple):
    """How far a better mask moves an estimate: on its link scale, and in tolerances."""

    name: str
    size: float
    excess: float

    def __str__(self) -> str:
        # The shift is a slope's extrapolation, which cannot be trusted far.
        change = abs(np.expm1(np.clip(self.size, -1, 1)))
        amount = f"about {change:.0%}" if change < 0.5 else "over 50%"
        return f"{'raise' if self.size > 0 else 'lower'} {self.name} by {amount}"


def buffer(model: "Spatial", values: Values) -> Iterator[Finding]:
    if not any(mask.buffer_edge.any() for mask in model.masks):
        return
    if (shift := buffer_shift(model, values)).excess <= 1:
        return
    pairs = zip(model.masks, model.data.detectors or (), strict=True)
    width, unit = min(better_masks.narrowest_buffer(m, a.xy) for m, a in pairs), model.data.units
    enough = max(2 * width, 5 * _largest_sigma(model, values))
    yield Finding(
        "buffer",
        True,
        f"The buffer is too narrow: the mask ends {width:,.4g} {unit} from a detector, and a wider "
        f"one would {shift}.",
        f"Widen it on every side, to buffer={_rounded(enough)} or more. If the habitat really ends "
        "there, give it as a polygon or as Mask(points, cell_area=).",
    )


def resolution(model: "Spatial", values: Values) -> Iterator[Finding]:
    if (shift := outline_shift(model, values)).excess > 1:
        spacing = max(mask.spacing for mask in model.masks)
        yield Finding(
            "coarse_mask",
            True,
            f"The mask is too coarse for the habitat's outline: its cells are {spacing:,.4g} "
            f"{model.data.units} wide and count as whole, and the true outline would {shift}.",
            "Let Mask.around choose the spacing, or give one that is small beside the habitat's "
            "width.",
        )
        return
    if (shift := resolution_shift(model, values)).excess <= 1:
        return
    spacing = max(mask.spacing for mask in model.masks)
    finer = min(spacing / 2, 0.7 * _largest_sigma(model, values))
    harm = f"cells half as wide would {shift}"
    if is_aside := model.options.is_continuous and not model.options.uses_p_star:
        harm = "p_detect, LOO and maps are sums over them. N and the parameters are not affected"
    yield Finding(
        "coarse_mask",
        not is_aside,
        f"The mask is too coarse: its cells are {spacing:,.4g} {model.data.units} wide, and "
        f"{harm}.",
        f"Make a mask with spacing={_rounded(finer)} or less.",
    )


def outline_shift(model: "Spatial", values: Values) -> Shift:
    """Density is n over the effective area, to which a cell adds only what it has of habitat."""
    if all(mask.cover is None for mask in model.masks):
        return Shift("density", 0.0, 0.0)
    values, data = spread_over(values, _DRAWS), model.data
    numeric = function_of(values, model.numeric)(medians(values))
    of_seen = model.surfaces(numeric, model.G + model.Z)
    ratios = np.array(
        [1.0 if m.cover is None else x @ m.cover for m, x in zip(model.masks, of_seen, strict=True)]
    )
    (detect,) = function_of(values, lambda theta: model.detectability(theta)[:1]).over(values)
    counts = np.maximum(data.n_by_stratum, 1)
    spread = np.sqrt(detect.var(axis=0) + np.abs(np.expm1(detect)).mean(axis=0) / counts)
    names = [f"density in session {label}" for label in data.strata.index]
    if not data.is_stratified:
        return _worst(["density"], -np.log(ratios), spread, DENSITY_TOLERANCE)
    weights = counts / counts.sum()
    sizes = np.log(np.r_[weights @ (1 / ratios), 1 / ratios])
    overall = np.sqrt(
        (detect @ weights).var() + weights @ np.abs(np.expm1(detect)).mean(axis=0) / data.n
    )
    return _worst(["density", *names], sizes, np.r_[overall, spread], DENSITY_TOLERANCE)


def buffer_shift(model: "Spatial", values: Values) -> Shift:
    sigma, pairs = (
        _largest_sigma(model, values),
        zip(model.masks, model.data.detectors or (), strict=True),
    )
    return _largest_shift(
        model, values, [better_masks.widened(mask, x.xy, sigma) for mask, x in pairs], True
    )


def resolution_shift(model: "Spatial", values: Values) -> Shift:
    return _largest_shift(
        model, values, [better_masks.quartered(mask) for mask in model.masks], False
    )


def _largest_shift(
    model: "Spatial", values: Values, cells: Sequence[better_masks.Cells], is_wider: bool
) -> Shift:
    """The estimate that other cells move most, or for a wider mask density if that moves too far.

    To first order, a change in the log likelihood moves a posterior mean by its covariance with the
    quantity. Density is n over the effective area, which also changes at given parameters.
    """
    data, values = model.data, spread_over(values, _DRAWS)

    def graphs(theta: Theta) -> list[Any]:
        return [model.vector(theta), *model.integrate(theta)[:2]]

    vectors, histories, detect = function_of(values, graphs).over(values)
    new_histories, new_detect = better_masks.integrals(model, values, vectors, cells)
    log_shares = np.log(np.maximum(values.get("pi", np.ones_like(detect)), 1e-300))
    seen, new_seen = (logsumexp(log_shares + x, axis=1) for x in (detect, new_detect))
    if model.options.is_continuous and model.options.uses_p_star and not is_wider:
        new_histories = histories  # those are exact, so nothing cancels the error in p*
    change = (new_histories - histories) @ model.group_counts - data.n * (new_seen - seen)
    if not np.isfinite(change).all():
        return Shift("density", -np.inf, np.inf)
    slope = (change - change.mean()) / len(change)

    names, log_density = ["density"], -new_seen[:, None]
    counts, missed = np.array([data.n]), -np.expm1(seen)[:, None]
    if data.is_stratified:
        names += [f"density in session {label}" for label in data.strata.index]
        log_density = np.column_stack([log_density, log_density + log_shares])
        counts = np.r_[counts, np.maximum(data.n_by_stratum, 1)]
        missed = np.column_stack([missed, -np.expm1(detect)])
    sizes = slope @ log_density - np.mean(new_seen - seen)
    spread = np.sqrt(log_density.var(axis=0) + np.abs(missed).mean(axis=0) / counts)
    found = _worst(names, sizes, spread, DENSITY_TOLERANCE)
    if (is_wider and found.excess > 1) or not model.formulas:
        return found
    settings = model.design[:: -(-len(model.design) // _MOST_SETTINGS)]
    shifts = [found]
    for name in model.formulas:
        links = vectors[:, : settings.shape[2]] @ settings[:, SLOT[name]].T
        labels = ["the odds of g0" if name == "g0" else name] * len(settings)
        shifts.append(_worst(labels, slope @ links, links.std(axis=0), DETECTION_TOLERANCE))
    return max(shifts, key=lambda shift: shift.excess)


def _worst(
    names: list[str], sizes: np.ndarray, spread: np.ndarray, tolerance: tuple[float, float]
) -> Shift:
    """The first of the quantities if it is past the tolerance, and else the one furthest out."""
    excess = np.abs(sizes) / np.maximum(tolerance[0] * spread, tolerance[1])
    i = 0 if excess[0] > 1 else int(np.argmax(excess))
    return Shift(names[i], float(sizes[i]), float(excess[i]))


def _largest_sigma(model: "Spatial", values: Values) -> float:
    if "sigma" not in model.formulas:
        can_guess = any(np.ptp(array.xy, axis=0).any() for array in model.data.detectors or ())
        return rough_sigma(model.data) if can_guess else max(m.spacing for m in model.masks)
    coefficients = model.vector_at(medians(values))[: model.design.shape[2]]
    # The grid of a measured covariate runs far past any real animal, and so would its sigma.
    share = 0.75 if model.variables.has_grid else 1.0
    return float(np.exp(np.quantile(model.design[:, SLOT["sigma"]] @ coefficients, share)))


def _rounded(length: float) -> str:
    return np.format_float_positional(float(f"{length:.2g}"), trim="-")
