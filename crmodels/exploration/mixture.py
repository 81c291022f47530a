"""Mixtures of multivariate t distributions, and their fit to weighted points."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import gammaln

_FEW = 8  # parameters, whose scales need no denoising
_BLOCK = 400_000  # numbers in a temporary array, which then stays in the processor's cache


@dataclass(frozen=True)
class Mixture:
    """Arrays with a row a component. `roots` are square roots of the scale matrices."""

    weights: np.ndarray
    means: np.ndarray
    roots: np.ndarray
    degrees: np.ndarray

    def __len__(self) -> int:
        return len(self.weights)

    def __getitem__(self, index: np.ndarray) -> "Mixture":
        weights = self.weights[index] / self.weights[index].sum()
        return Mixture(weights, self.means[index], self.roots[index], self.degrees[index])

    def join(self, other: "Mixture", share: float) -> "Mixture":
        """Both, with `share` of the weight on `other`."""
        return Mixture(
            np.r_[(1 - share) * self.weights, share * other.weights],
            np.r_[self.means, other.means],
            np.r_[self.roots, other.roots],
            np.r_[self.degrees, other.degrees],
        )

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        which = rng.choice(len(self), count, p=self.weights)
        stretch = np.sqrt(self.degrees[which] / rng.chisquare(self.degrees[which]))
        y = rng.standard_normal((count, self.means.shape[1])) * stretch[:, None]
        for k in range(len(self)):
            own = which == k
            y[own] = self.means[k] + y[own] @ self.roots[k].T
        return y

    @cached_property
    def _prepared(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        size, nu, inverses = self.means.shape[1], self.degrees, np.linalg.inv(self.roots)
        constant = gammaln((nu + size) / 2) - gammaln(nu / 2) - size / 2 * np.log(nu)
        constant += np.log(self.weights) - np.linalg.slogdet(self.roots)[1]
        return inverses.reshape(-1, size), inverses @ self.means[:, :, None], constant[:, None]

    def terms(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each component's log weighted density and squared distance, as (components, points)."""
        (inverses, centres, constant), nu = self._prepared, self.degrees[:, None]
        standard = (inverses @ y.T).reshape(*self.means.shape, -1)
        standard -= centres
        squared = np.einsum("kdn,kdn->kn", standard, standard)
        return constant - (nu + y.shape[1]) / 2 * np.log1p(squared / nu), squared

    def log_density(self, y: np.ndarray) -> np.ndarray:
        parts = []
        for block in np.array_split(y, 1 + len(self) * y.size // _BLOCK):
            terms = self.terms(block)[0]
            peak = terms.max(axis=0)
            parts.append(peak + np.log(np.exp(terms - peak).sum(axis=0)))
        return np.concatenate(parts)

    def refit(self, y: np.ndarray, weights: np.ndarray, steps: int) -> "Mixture":
        """Weighted EM from here. A component that few points support stays near where it was."""
        size, mixture = y.shape[1], self
        before = self.roots @ self.roots.swapaxes(1, 2)
        for _ in range(steps):
            terms, squared = mixture.terms(y)
            share = np.exp(terms - terms.max(axis=0))
            share *= weights / share.sum(axis=0)
            total = share.sum(axis=1) + 1e-12
            pulled = share * (self.degrees[:, None] + size) / (self.degrees[:, None] + squared)
            # The old scale counts for a few points, of the size of those that the component has.
            prior = (size + 2) * (np.square(share).sum(axis=1) / total + 1e-9)
            means = pulled @ y + prior[:, None] / (size + 2) * self.means
            means /= (pulled.sum(axis=1) + prior / (size + 2))[:, None]
            scales = prior[:, None, None] * before
            for k, mean in enumerate(means):
                own = np.flatnonzero(share[k] > 1e-3 * weights)
                offsets = y[own] - mean
                scales[k] += (offsets.T * pulled[k, own]) @ offsets
            scales /= (total + prior)[:, None, None]
            worth = (size + 2) * total / prior
            roots = _denoised(scales, total, worth) if size > _FEW else _roots(scales)
            mixture = Mixture(total / total.sum(), means, roots, self.degrees)
        return mixture


def _roots(scales: np.ndarray) -> np.ndarray:
    values, axes = np.linalg.eigh(scales)
    return axes * np.sqrt(np.maximum(values, 1e-14 * values[..., -1:]))[..., None, :]


def _denoised(scales: np.ndarray, weights: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Roots of scales from so many `points`, equal to their average where chance could explain it.

    Among many parameters, most are alike in all components. Chance alone spreads the ratios of
    their SDs by the square root of parameters over points (the Marchenko-Pastur law).
    """
    common = _roots(np.average(scales, axis=0, weights=weights))
    inverse = np.linalg.inv(common)
    values, axes = np.linalg.eigh(inverse @ scales @ inverse.T)
    ratios = np.sqrt(values.clip(min=1e-14))
    by_chance = np.abs(ratios - 1) < np.sqrt(len(common) / points)[:, None]
    return common @ axes * np.where(by_chance, 1.0, ratios)[:, None]
