"""Components for covariates that are many, depend on something, or change between occasions.

A *block* is a case with one combination of levels for its unknown factors. Within it the
measurements are jointly normal, and the unknown ones get points about where a pilot fit expects
them. The points never move, so a formula may transform them in any way; the parameters set their
weights.
"""

import math
from typing import Any, NamedTuple, NoReturn

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from crmodels.errors import ModelError
from crmodels.kernels.data import as_data
from crmodels.observation.covariates import rules
from crmodels.observation.covariates.joint import Joint
from crmodels.observation.covariates.layout import MAX_COMPONENTS, Layout
from crmodels.observation.covariates.normal import Normal
from crmodels.observation.covariates.predictors import Animals
from crmodels.observation.covariates.runs import run_totals
from crmodels.observation.covariates.selection import toward_the_unseen
from crmodels.priors import Theta

POINTS = 4096
FEWEST_POINTS = 512
SEEN_SHARE = 32  # the points for p*, over those for a seen animal's unknown values
_FINER = 4
_MOST_RAISED = 3.0  # the log of the most by which a seen animal's weights are scaled up


class Block(NamedTuple):
    """`is_scaled`: its weights are made to sum to the exact density of the values in `given`."""

    case: int
    given: np.ndarray
    codes: np.ndarray
    log_volume: np.ndarray
    is_scaled: bool


class Cloud(Layout):
    """Components for `cases`: the groups, then each of Z kinds of empty history.

    Parameters
    ----------
    pairs : (2, pairs) array
        Each group, with each kind of stratum in which it has an animal.
    points : int, optional
        The Monte Carlo points for p*. By default, up to three measurements get a grid.
    """

    def __init__(self, joint: Joint, cases: Animals, Z: int, pairs: np.ndarray, points: int | None):
        self.joint, self._asked, self._G = joint, points, len(cases.stratum) - Z
        self._levels, self._log_scale = np.zeros((2, joint.width), dtype=np.int64)
        for covariate in joint.covariates:
            if isinstance(covariate, Normal):
                self._log_scale[covariate.columns] = covariate.on_log_scale
            else:
                self._levels[covariate.columns] = len(covariate.nodes)
        self._is_measured = self._levels == 0
        combinations = Z * math.prod(self._levels[~self._is_measured].tolist())
        halvings = max((combinations - 1).bit_length() - 1, 0)
        self._points = points or max(POINTS >> halvings, FEWEST_POINTS)
        self._room = MAX_COMPONENTS * (4 * _FINER if joint.refined else 1) + len(cases.stratum)
        self._pull = toward_the_unseen(joint)
        blocks = [
            block
            for case, (stratum, codes) in enumerate(zip(*cases, strict=True))
            for block in self._blocks(case, stratum, codes)
        ]
        self._arrange(blocks, cases, Z, pairs)

    def _take(self, count: int) -> None:
        self._room -= count
        if self._room < 0:
            self._refuse()

    def _refuse(self) -> NoReturn:
        remedies = ["Use fewer factors or strata, or merge their levels"]
        if self._asked:
            remedies.append("lower points")
        if self.joint.changes:
            remedies.append("give a covariate that changes one value an animal, with per_animal")
        raise ModelError(
            f"Integrating over the individual covariates needs more than {MAX_COMPONENTS:,} "
            f"combinations of their values. {'; or '.join(remedies)}."
        )

    def _blocks(self, case: int, stratum: int, codes: np.ndarray) -> list[Block]:
        factors, unknown = np.isnan(codes) & ~self._is_measured, np.isnan(codes) & self._is_measured
        self._take(count := math.prod(self._levels[factors].tolist()))
        given = np.tile(codes, (count, 1))
        given[:, factors] = np.indices(self._levels[factors]).reshape(factors.sum(), count).T
        if not unknown.any():
            return [Block(case, codes, given, np.zeros(count), False)]
        # The density of the recorded values is a plain product unless one has an unknown predictor.
        is_scaled = not any(
            isinstance(term.source, Normal) and unknown[term.source.columns].any()
            for covariate in self.joint.measured
            if not unknown[covariate.columns].all()
            for term in covariate.mean.terms
        )
        blocks = []
        for own in given:
            centre, root, error = self._expected(stratum, own, unknown)
            offset = root.T @ self._pull[unknown]
            points, log_volume = self._rule(case >= self._G, is_scaled, error, offset)
            self._take(len(points) - 1)
            filled = np.tile(own, (len(points), 1))
            filled[:, unknown] = centre + points @ root.T
            log_volume = log_volume + np.log(np.abs(np.diag(root))).sum()
            blocks.append(Block(case, own, filled, log_volume, is_scaled))
        return blocks

    def _expected(
        self, stratum: int, codes: np.ndarray, unknown: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, float]:
        """The pilot's mean and covariance root for unknown values, and that mean's error in SDs."""
        mean, root, error = codes.copy(), np.zeros((len(codes), len(codes))), 0.0
        for covariate in self.joint.measured:
            own, slopes = covariate.columns, covariate.pilot_slopes()
            found = covariate.pilot_at(Animals(np.array([stratum]), mean[None]))
            mean[own], root[own, own], error = found[0], found[1], max(error, found[2])
            for term in covariate.mean.terms:
                if isinstance(term.source, Normal):
                    root[own] += (
                        slopes[covariate.mean.places[term.name]] * root[term.source.columns]
                    )
        known = self._is_measured & ~unknown
        k, lower = known.sum(), np.linalg.qr(np.vstack([root[known], root[unknown]]).T).R.T
        lower = lower * np.sign(np.diag(lower))
        shift = lower[k:, :k] @ np.linalg.solve(lower[:k, :k], (codes - mean)[known])
        return mean[unknown] + shift, lower[k:, k:], error

    def _rule(self, unseen: bool, is_scaled: bool, error: float, offset: np.ndarray) -> rules.Rule:
        m, refined = len(offset), self.joint.refined
        grids = rules.GRIDS if unseen else rules.SMALL_GRIDS
        if m in grids and not (unseen and self._asked):
            step, radius = grids[m]
            # Where few animals were seen the mean is less sure, and the grid must reach further.
            radius *= 1 if error < 0.4 or m > 2 else 1.5 if error < 1.5 or m > 1 else 4
            if refined:
                step, radius = (step / 2, radius * 1.75) if m == 1 else (step / 1.4, radius * 1.25)
            return rules.ball(m, step, radius)
        self.is_monte_carlo = True
        count = self._points if unseen else max(self._asked or POINTS, POINTS) // SEEN_SHARE
        count *= (1 if is_scaled else 4) * (_FINER if refined else 1)
        if count > self._room:
            self._refuse()
        scale = np.hypot(1, error) * (1.1 if refined else 1)
        return rules.monte_carlo(count, int(refined), scale, offset if unseen else offset / 2)

    def _arrange(self, blocks: list[Block], cases: Animals, Z: int, pairs: np.ndarray) -> None:
        """Lay the blocks out, then the unseen's again, then the seen's for p* at their values."""
        G, lengths = self._G, np.array([len(block.codes) for block in blocks])
        owner = np.repeat([block.case for block in blocks], lengths)
        codes, sizes = np.vstack([block.codes for block in blocks]), np.bincount(owner)
        # The density of a log-normal value has its Jacobian.
        self._jacobian = -(np.nan_to_num(cases.codes) @ self._log_scale)[owner]
        self._log_volume = np.concatenate([block.log_volume for block in blocks])
        is_scaled = np.array([block.is_scaled for block in blocks])
        heads = [block for block in blocks if block.is_scaled]
        self._animals = Animals(
            cases.stratum[np.r_[owner, [x.case for x in heads]].astype(np.int64)],
            np.vstack([codes, *(x.given for x in heads)]),
        )
        self._scaled = np.flatnonzero(np.repeat(is_scaled, lengths))
        self._scaled_sizes = lengths[is_scaled]
        # Far from the points p* is too small. Scaling the seen up in full would make a mode there.
        self._most = np.array([_MOST_RAISED if x.case < G else 1e300 for x in heads])
        self._block = np.repeat(np.cumsum(is_scaled) * is_scaled, lengths)

        (group, kind), starts = pairs, np.cumsum(sizes) - sizes
        probe_starts = np.cumsum(sizes[group]) - sizes[group]
        probes = np.repeat(starts[group] - probe_starts, sizes[group])
        probes += np.arange(len(probes))
        unseen = np.flatnonzero(owner >= G)
        self._source = np.r_[np.arange(len(owner)), unseen, probes]
        self.codes, self.sizes = codes[self._source], np.r_[sizes, sizes[G:]]
        self.owner = np.r_[owner, owner[unseen] + Z, np.repeat(G + Z + kind, sizes[group])]
        keys = group * len(self.sizes) + G + Z + kind
        order = np.argsort(keys)
        self._keys = keys[order]
        self._to_probe = (self.sizes.sum() + probe_starts - starts[group])[order]

    def log_weights(self, theta: Theta) -> TensorVariable:
        density: Any = sum(x.log_density(theta, self._animals) for x in self.joint.covariates)
        count = as_data(len(self._log_volume))
        weights = density[:count] + as_data(self._log_volume)
        if len(self._scaled):
            # This keeps p* and 1 - p* complementary, and takes out most of a rule's error.
            totals = run_totals(weights[as_data(self._scaled)], self._scaled_sizes)
            raised = pt.minimum(density[count:] - totals, as_data(self._most))
            weights += pt.concatenate([np.zeros(1), raised])[as_data(self._block)]
        return (weights + as_data(self._jacobian))[as_data(self._source)]

    def integrate(self, theta: Theta, values: TensorVariable) -> TensorVariable:
        return run_totals(values + self.log_weights(theta)[: as_data(self.sizes.sum())], self.sizes)

    def if_seen(self, own: np.ndarray, case: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        pair = np.searchsorted(self._keys, self.owner[own] * len(self.sizes) + case)
        return (own + self._to_probe[pair])[:, None], np.ones((len(own), 1))
