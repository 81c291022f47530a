"""A search for a posterior's mass: its modes, and the ridge along which p* goes to zero.

Chains that start beside one mode agree with each other whatever lies elsewhere. The ridge is where
N is large. Its density can fall and rise again, or stay too low to notice over a very long way.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import softmax

from crmodels.exploration.target import Target
from crmodels.laplace import climb

NEGLIGIBLE = 25.0
"""The fall in log density, from the highest mode, below which a place is not measured."""
_FURTHEST = 600.0  # the fall in log p* at which it nearly underflows


@dataclass(frozen=True)
class Site:
    """A normal approximation to the posterior about a mode, or about a stretch of the ridge."""

    mean: np.ndarray
    root: np.ndarray  # of the covariance
    height: float
    is_mode: bool

    @property
    def log_mass(self) -> float:
        return self.height + np.linalg.slogdet(self.root)[1]

    def holds(self, y: np.ndarray) -> bool:
        return bool(np.linalg.norm(np.linalg.solve(self.root, y - self.mean)) < 1)


def shares(sites: Sequence[Site]) -> np.ndarray:
    """A rough share of the posterior for each site."""
    return softmax([site.log_mass for site in sites])


def is_compact(sites: Sequence[Site]) -> bool:
    """Whether all but a trace of the mass lies where chains from the first site will reach it."""
    main = sites[0]
    distance = np.array(
        [np.linalg.norm(np.linalg.solve(main.root, x.mean - main.mean)) for x in sites]
    )
    is_apart = (distance > 7) | ([site.is_mode for site in sites] & (distance > 0))
    return bool(shares(sites)[is_apart].sum() < 1e-3)


def survey(target: Target, thorough: bool, rng: np.random.Generator) -> list[Site]:
    """The sites of a whitened target that could matter, the heaviest mode first.

    `thorough` is for a model that is expected to have several modes.
    """
    modes: list[Site] = []
    with np.errstate(all="ignore"):
        for start in _starts(target, 10 if thorough else 3, rng):
            _add_mode(target, start, modes)
        modes.sort(key=lambda site: -site.log_mass)
        ridge = []
        for mode in modes[:3]:
            path = list(_ridge(target, mode, max(site.height for site in modes)))
            heights = np.array([mode.height, *(site.height for site in path), -np.inf])
            for peak in np.flatnonzero((np.diff(heights)[:-1] > 0) & (np.diff(heights)[1:] < 0)):
                _add_mode(target, path[peak].mean, modes)
            ridge += path
    sites = [*sorted(modes, key=lambda site: -site.log_mass), *ridge]
    return [site for site, share in zip(sites, shares(sites), strict=True) if share > 1e-7]


def _starts(target: Target, count: int, rng: np.random.Generator) -> Iterator[np.ndarray]:
    """The known mode, draws of the priors, and points that are far by the posterior's own scale."""
    yield np.zeros(target.size)
    radii = np.geomspace(3, 30, count)[:, None]
    for y in [*target.from_prior(count, rng), *radii * rng.standard_normal((count, target.size))]:
        nearer = y * 0.5 ** np.arange(30)[:, None]
        for x in nearer:
            if np.isfinite(target.log_density(x[None])[0]):
                yield x
                break


def _add_mode(target: Target, start: np.ndarray, modes: list[Site]) -> None:
    def is_known(y: np.ndarray) -> bool:
        return any(mode.holds(y) for mode in modes)

    top = climb(partial(target.with_slope, rough=True), start, 1e-2, 100, is_known)
    height = target.log_density(top[None])[0]
    if is_known(top) or height < max((x.height for x in modes), default=-np.inf) - NEGLIGIBLE:
        return
    site = _measure(target, top, height)
    # A climb that ran out of steps, or into a wall, has found mass but no mode.
    is_level = np.linalg.norm(target.with_slope(top)[1] @ site.root) < 0.5
    modes.append(replace(site, is_mode=bool(is_level) or not modes))


def _ridge(target: Target, mode: Site, highest: float) -> Iterator[Site]:
    """The highest point at each of ever smaller values of p*."""
    previous, y, fallen, step = mode.mean, mode.mean, 0.0, 0.0
    while fallen < _FURTHEST and (slope := _rarity_slope(target, y)) is not None:
        step = min(step or 2 * np.linalg.norm(slope @ mode.root), _FURTHEST / 3)
        heading = y - previous if fallen else mode.root @ mode.root.T @ slope
        previous, y = y, _profile(target, y + step * heading / (slope @ heading), slope)
        height = target.log_density(y[None])[0]
        fallen, highest = fallen + step, max(highest, height)
        # A flat prior on N, the flattest there is, gives back one for each unit that log p* falls.
        if not height > highest - NEGLIGIBLE - (_FURTHEST - fallen):
            return
        if height > highest - NEGLIGIBLE:
            yield _measure(target, y, height, slope / (0.5 * step))
            step = max(step, 0.5 * fallen)
        else:
            yield Site(y, mode.root, height, False)
            step = 1.5 * fallen


def _rarity_slope(target: Target, y: np.ndarray) -> np.ndarray | None:
    """The gradient of -log(-log(1 - p*)), which is near linear whether p* is near zero or one."""
    p_detect = target.p_detect(np.vstack([y, y + 1e-3 * np.eye(y.size)]))
    if p_detect is None:
        return None
    rarity = -np.log(-np.log1p(-p_detect))
    slope = (rarity[1:] - rarity[0]) / 1e-3
    return slope if np.isfinite(slope).all() and np.linalg.norm(slope) > 1e-9 else None


def _profile(target: Target, start: np.ndarray, normal: np.ndarray) -> np.ndarray:
    """The highest point of the plane through `start`."""
    unit = normal / np.linalg.norm(normal)

    def within(y: np.ndarray) -> tuple[float, np.ndarray]:
        value, slope = target.with_slope(y, rough=True)
        return value, slope - unit * (unit @ slope)

    return climb(within, start, 0.05, 30) if start.size > 1 else start


def _measure(
    target: Target, y: np.ndarray, height: float, window: np.ndarray | None = None
) -> Site:
    """The site at `y`. `window` @ offset is held to an SD of one."""
    values, axes = target.curvature(y)
    precision = (axes * np.abs(values)) @ axes.T
    values, axes = np.linalg.eigh(precision + (0 if window is None else np.outer(window, window)))
    root = axes / np.sqrt(values.clip(1e-6, 1e12))
    # Where the density is flat at y, its curvature promises more room than there is.
    wide = np.arange(y.size)
    for _ in range(12):
        sides = target.log_density(np.vstack([y + root.T[wide], y - root.T[wide]]))
        wide = wide[sides.reshape(2, -1).max(axis=0) < height - 1.5]
        if not wide.size:
            break
        root[:, wide] /= 2
    return Site(y, root, height, False)
