"""Non-spatial capture histories: M0, Mt, Mb, Mh and their combinations (Otis et al. 1978).

link(p_it) = x_it' beta + the animal's effect, where the effect is absent, normal (King et al. 2016,
example 2), the logit of a beta variable, or the offset of a latent class.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy import special

from crmodels.captures import Captures
from crmodels.distributions import LogitBeta, LogitBetaRV
from crmodels.draws import Values
from crmodels.errors import ModelError, warn
from crmodels.formulas import Coefficients, Formula, distinct
from crmodels.formulas.rank import span_of, triangle
from crmodels.kernels import closed as kernel
from crmodels.kernels.closed_table import HistoryTable
from crmodels.observation.base import Effects, Simulated
from crmodels.observation.closed.classes import class_level
from crmodels.observation.closed.replicates import draw_histories, effect_nodes
from crmodels.observation.components import ComponentModel
from crmodels.observation.links import LINKS
from crmodels.observation.replicates import as_observed
from crmodels.observation.variables import OCCASION, Variables
from crmodels.priors import POSITIVE, REAL, UNIT, Default, Priors, Theta, derived
from crmodels.variables import fixed_value

EFFECTS = {
    None: kernel.NO_EFFECT,
    "logit_normal": kernel.NORMAL,
    "beta": kernel.BETA,
    "mixture": kernel.NO_EFFECT,
}
MAX_TABLE = 100_000_000  # rows of the design x nodes; the kernel holds four numbers for each


@dataclass(frozen=True)
class ClosedOptions:
    """A builder's detection arguments.

    `rule` fixes the nodes for a normal effect, and `points` those for measured covariates.
    """

    p: str = "~ 1"
    link: str = "logit"
    heterogeneity: str | None = None
    classes: int = 1
    covariates: Mapping[str, str] | None = None
    rule: np.ndarray | None = None
    refined: bool = False
    points: int | None = None


class Closed(ComponentModel):
    """The observation model of `crmodels.closed`."""

    def __init__(self, data: Captures, options: ClosedOptions):
        self.options, self.link = options, LINKS[options.link]
        self.effect, self.formula = EFFECTS[options.heterogeneity], Formula(options.p, "p")
        variables = Variables(
            data, [self.formula], options.covariates, options.classes, options.refined
        )
        trials = data.sampled[data.stratum_index] if variables.by_occasion else None
        exposure = np.cumsum(data.sampled, axis=1)[data.stratum_index, data.last_occasion - 1]
        if trials is not None:
            captures = data.histories()
            trials = trials & (np.arange(data.occasions) < data.last_occasion[:, None])
            empty = data.sampled
        else:
            captures, trials = data.capture_counts[:, None], exposure[:, None]
            empty = data.sampled.sum(axis=1, keepdims=True)
        strata, stratum_kind = distinct(np.column_stack([variables.stratum_key, empty]))
        own_key = variables.stratum_key[data.stratum_index]
        first, group = distinct(np.column_stack([own_key, trials, captures, variables.codes]))
        log_constant = 0.0
        if not data.has_occasions:
            y = data.capture_counts
            log_constant = -np.log(exposure + 1) - special.betaln(y + 1, exposure - y + 1)
        super().__init__(data, variables, group, first, stratum_kind, log_constant, options.points)

        both, self._exposure = np.r_[strata, strata], exposure
        self._tabulate(
            np.r_[data.stratum_index[first], both][self.owner],
            np.vstack([captures[first], 0 * empty[both]]).astype(int)[self.owner],
            np.vstack([trials[first], empty[both]]).astype(int)[self.owner],
        )

    def __str__(self) -> str:
        options = self.options
        kind = {None: "no", "mixture": f"{options.classes}-class mixture"}
        effect = kind.get(options.heterogeneity, options.heterogeneity)
        return f"p {options.p}, {options.link} link, {effect} heterogeneity"

    def _tabulate(self, stratum: np.ndarray, captures: np.ndarray, trials: np.ndarray) -> None:
        """Make the kernel's table from each component's captures and trials on each occasion."""
        ever = np.cumsum(captures, axis=1) > captures
        previous = np.zeros_like(captures)
        for j in range(1, captures.shape[1]):
            previous[:, j] = np.where(trials[:, j - 1], captures[:, j - 1], previous[:, j - 1])
        component, t = np.nonzero(trials)
        state = {"b": ever[component, t], "B": previous[component, t] > 0}
        keys = self.variables.keys(stratum[component], t, self.codes[component], **state)
        first, cell = distinct(keys)
        if (rule := self.options.rule) is not None and len(rule) * len(first) > MAX_TABLE:
            raise ModelError(
                f"With {len(first):,} distinct rows in {self.formula}, nodes or points can be at "
                f"most {MAX_TABLE // len(first):,}. Leave it out, and the order follows sigma."
            )
        frame = self.variables.frame(keys[first])
        if self.variables.behaviours:
            unseen = np.unique(cell[self.owner[component] >= self.G])
            design = self.formula.all_columns(frame)
            self._check_identified(design, np.unique(cell[state["b"]]), unseen, keys[first])
        recorded, is_beta = self.variables.recorded(keys[first]), self.effect == kernel.BETA
        self.linear = Coefficients(self.formula, frame, recorded, as_written=is_beta)
        design = self.linear.kernel_design(frame, self.linear.design)

        head, entry = distinct(np.column_stack([component, cell]))
        entries = np.zeros(len(head), dtype=kernel.ENTRY)
        entries["cell"] = cell[head]
        entries["captures"] = np.bincount(entry, captures[component, t])
        entries["misses"] = np.bincount(entry, trials[component, t]) - entries["captures"]
        self.row = np.arange(len(self.owner))
        rows = np.zeros(len(self.row), dtype=kernel.ROW)
        rows["start"] = np.searchsorted(component[head], self.row)
        rows["stop"] = np.searchsorted(component[head], self.row, side="right")
        rows["complement"] = self.owner >= self.G + self.Z
        design = self._with_classes(design, keys[first])
        self.table = HistoryTable(
            design, rows, entries, self.link.code, self.effect, self.options.rule
        )

    def _with_classes(self, design: np.ndarray, keys: np.ndarray) -> np.ndarray:
        """Add any log effort, and for each class after the first, one for that class and above."""
        steps = keys[:, -1:] >= np.arange(1, self.options.classes)
        return np.column_stack([design, self.variables.offsets(keys), steps])

    def _check_identified(
        self, design: np.ndarray, recapture: np.ndarray, unseen: np.ndarray, keys: np.ndarray
    ) -> None:
        """Refuse a model in which recaptures say nothing about first captures on any occasion.

        First captures alone give one number fewer than there are occasions, so N is then free.
        """
        span = span_of(design)
        if not span.kept.size:
            return
        basis = design[:, span.kept] @ span.to_columns
        rounding = max(1e-9, 100 * np.finfo(float).eps * span.cancellation)
        free = basis[unseen]
        if recapture.size:
            _, sizes, directions = np.linalg.svd(triangle(basis[recapture]))
            free = free @ directions[(sizes > rounding * sizes[0]).sum() :].T
        occasion = keys[unseen, OCCASION]
        wanted = (occasion[:, None] == np.unique(occasion)).astype(float)
        if wanted.shape[1] < self.data.sampled.any(axis=0).sum() or not free.size:
            return
        if np.allclose(
            free @ np.linalg.lstsq(free, wanted, rcond=None)[0], wanted, atol=10 * rounding
        ):
            raise ModelError(
                f"The data cannot identify N under {self.formula}: it gives first capture its own "
                "probability on every occasion, apart from recapture. Let the two share their time "
                "effects, as in '~ time + b'."
            )

    def parameters(self, priors: Priors) -> Theta:
        theta = self._coefficients(priors)
        if self.effect == kernel.NORMAL:
            if priors.choose("sigma", "sigma2") == "sigma":
                default = Default("HalfNormal", sigma=self.link.scale)
                theta["sigma"] = priors.variable("sigma", default, POSITIVE, 0.7)
            else:
                variance = priors.variable("sigma2", None, POSITIVE, 0.5)
                theta["sigma"] = derived("sigma", pt.sqrt(variance))
        elif self.effect == kernel.BETA:
            default = Default("LogNormal", mu=np.log(8.0), sigma=1.0)
            theta["concentration"] = priors.variable("concentration", default, POSITIVE, 8.0)
        theta |= self.covariate_parameters(priors)
        if (classes := self.options.classes) > 1:
            pm.modelcontext(None).add_coord("class_step", list(range(2, classes + 1)))
            default = Default("HalfNormal", sigma=np.full(classes - 1, 2.0 * self.link.scale))
            gap = theta["class_gap"] = priors.variable(
                "class_gap", default, POSITIVE, 1.0, "class_step"
            )
            if self.formula.is_constant:
                level = theta["mu"] + pt.concatenate([np.zeros(1), pt.cumsum(gap)])
                derived("p_class", self.link.inverse(level), "class_level")
        return theta

    def _coefficients(self, priors: Priors) -> Theta:
        # The default prior is centred where an animal is caught about once in the study.
        occasions = self.data.sampled.sum(axis=1).mean()
        centre, sd = self.link.numpy(1 / (occasions + 1)), 2.0 * self.link.scale
        p = self.data.capture_counts.mean() * self.guess_p_detect() / occasions
        start = self.link.numpy(p := float(np.clip(p, 1e-4, 0.9)))
        if not self.formula.is_constant:
            if self.effect == kernel.BETA and self.formula.terms[0] != "Intercept":
                raise ModelError(f"heterogeneity='beta' needs an intercept in {self.formula}.")
            if self.effect == kernel.BETA:
                self._check_origin()
            offset = self.linear.mean_offset
            return {"p_coef": self.linear.create(priors, centre - offset, sd, start - offset)}
        name = "mu" if self.options.heterogeneity in ("logit_normal", "mixture") else "p"
        if priors.choose(name, "p_coef") == "p_coef":
            level = self.linear.create(priors, centre, sd, start)[0]
            return {name: derived(name, self.link.inverse(level) if name == "p" else level)}
        if name == "p":
            variable = priors.variable("p", Default("Beta", alpha=1.0, beta=1.0), UNIT, p)
            priors.never_one.add("p")
            if (fixed := fixed_value(variable)) is not None:
                priors.check_fixed({"p": fixed})
            return {"p": variable}
        return {"mu": priors.variable("mu", Default("Normal", mu=centre, sigma=sd), REAL, start)}

    def _check_origin(self) -> None:
        """A beta effect, alone among the effects, changes its shape with the intercept."""
        assert self.linear.to_natural is not None
        if np.linalg.norm(self.linear.to_natural[0, 1:]) > 10 or abs(self.linear.mean_offset) > 10:
            warn(
                f"With heterogeneity='beta', p is beta distributed where every term of "
                f"{self.formula} is zero. That is far from these data, and N depends on it. Centre "
                "the covariates, as in center(x), or use heterogeneity='logit_normal'."
            )

    def coefficients(self, theta: Theta) -> TensorVariable:
        """What the kernel's design multiplies, whichever way it is named in the posterior."""
        if not self.formula.is_constant:
            return self.linear.kernel_vector(theta["p_coef"])
        return pt.stack([theta["mu"] if "mu" in theta else self.link.forward(theta["p"])])

    def vector(self, theta: Theta) -> TensorVariable:
        beta = self.coefficients(theta)
        if self.variables.log_effort is not None:
            beta = pt.concatenate([beta, np.ones(1)])
        if self.effect == kernel.NORMAL:
            return pt.concatenate([beta, theta["sigma"][None]])
        if self.effect == kernel.BETA:
            # The intercept is the logit of the beta distribution's mean, and enters only there.
            return pt.concatenate([np.zeros(1), beta[1:], self._shapes(theta, beta[0])])
        return pt.concatenate([beta, theta["class_gap"]]) if "class_gap" in theta else beta

    def _shapes(self, theta: Theta, intercept: TensorVariable) -> TensorVariable:
        return theta["concentration"] * pt.sigmoid(pt.stack([intercept, -intercept]))

    def row_values(self, theta: Theta, seen: bool) -> TensorVariable:
        return self.table.integrate(self.vector(theta), finely=self.options.refined)

    def run_values(self, theta: Theta, seen: bool) -> TensorVariable:
        return self._runs.integrate(self.vector(theta), finely=self.options.refined)

    @cached_property
    def _runs(self) -> HistoryTable:
        """The table without the rows that only the pointwise likelihood needs."""
        table, rows = self.table, self.table.rows[: self.sizes.sum()]
        if len(rows) == len(table.rows):
            return table
        entries = table.entries[: rows["stop"][-1]].copy()
        cells, entries["cell"] = np.unique(entries["cell"], return_inverse=True)
        return HistoryTable(
            table.design[cells], rows, entries, table.link, table.effect, table.rule
        )

    def spread(self, theta: Theta) -> TensorVariable | None:
        return theta.get("sigma")

    def level_offset(self, values: Values) -> tuple[str, np.ndarray] | None:
        return class_level(self.data, values)

    def for_data(self, data: Captures) -> "Closed":
        return Closed(data, replace(self.options, covariates=self.covariate_families))

    def for_occasions(self, occasions: int) -> "Closed":
        self.refuse_time_effects()
        return _Planned(self, occasions)

    def refined(self) -> "Closed | None":
        if self.effect == kernel.NO_EFFECT and not self.variables.has_grid:
            return None
        options = replace(self.options, covariates=self.variables.families, refined=True)
        return Closed(self.data, options)

    def is_proper(self, priors: Priors, tail: float) -> bool:
        # The posterior is the conditional one times about p*^(tail - 1). Under M0 that is bounded
        # once there is a recapture. Otherwise 1/p* grows exponentially in the coefficients, which
        # normal priors outweigh; under probit and beta models it grows faster.
        if self.formula.is_constant and self.options.heterogeneity is None:
            return self.data.recaptures > 0
        tame = self.link.code != kernel.PROBIT and self.effect != kernel.BETA
        normal = all(priors.has_normal_tails(name) for name in ("mu", "p_coef"))
        return tame and normal and not self.variables.has_grid and self.data.recaptures > 0

    def may_be_flat(self, restrained: bool) -> set[str]:
        # The likelihood must vanish both as the level rises, which takes a miss, and as it falls.
        has_miss = (self.data.capture_counts < self._exposure).any()
        is_m0 = self.options.heterogeneity is None and self.data.recaptures > 1
        simple = self.formula.is_constant and self.options.classes == 1
        return {"mu", "p_coef"} if simple and has_miss and (restrained or is_m0) else set()

    def effect_distributions(self, theta: Theta, case: TensorVariable) -> dict[str, TensorVariable]:
        effects = super().effect_distributions(theta, case)
        if self.effect == kernel.NORMAL:
            effects["epsilon"] = pm.Normal.dist(0.0, 1.0, size=case.shape)
        elif self.effect == kernel.BETA:
            shapes = self._shapes(theta, self.coefficients(theta)[0])
            effects["epsilon"] = LogitBeta.dist(shapes[0], shapes[1], size=case.shape)
        return effects

    def log_history_given(self, theta: Theta, case: Any, effects: Effects) -> TensorVariable:
        if self.effect == kernel.NO_EFFECT:
            return self.run_values(theta, seen=True)[self.rows_of(case, effects)]
        shift = effects["epsilon"] * theta.get("sigma", 1.0)
        return self.table.given_effects(self.vector(theta), self.rows_of(case, effects), shift)

    def draw_given_rows(
        self, numeric: Sequence[np.ndarray], case: np.ndarray, rows: np.ndarray, real: Any, rng: Any
    ) -> dict[str, np.ndarray]:
        if self.effect == kernel.NO_EFFECT:
            return {}
        epsilon = self._draw_from_prior(numeric[0], len(rows), rng)
        epsilon[real] = self.table.draw_effects(numeric[0], rows[real], rng)
        return {"epsilon": epsilon}

    def _draw_from_prior(self, vector: np.ndarray, size: int, rng: Any) -> np.ndarray:
        if self.effect == kernel.BETA:
            return LogitBetaRV.rng_fn(rng, vector[-2], vector[-1], (size,))
        return rng.standard_normal(size) * (self.effect == kernel.NORMAL)

    def simulate(
        self, values: Mapping[str, Any], sizes: np.ndarray, rng: np.random.Generator
    ) -> Simulated:
        vector = self.vector_at(values)
        stratum = np.repeat(np.arange(len(sizes)), sizes)
        codes = self.variables.draw_codes(values, stratum, rng)
        epsilon = self._draw_from_prior(vector, len(stratum), rng)
        shift = epsilon * (vector[-1] if self.effect == kernel.NORMAL else 1.0)
        first, unit = distinct(np.column_stack([self.variables.stratum_key[stratum], codes]))
        design = self._design_by_state(stratum[first], codes[first])
        eta = design @ vector[: design.shape[-1]]
        caught = np.zeros((len(stratum), self.data.occasions), dtype=bool)
        now = np.zeros(len(stratum), dtype=int)
        for t in range(self.data.occasions):
            sampled = self.data.sampled[stratum, t]
            p = self.link.numpy_inverse(eta[unit, t, now] + shift)
            caught[:, t] = sampled & (rng.random(len(stratum)) < p)
            now = np.where(caught[:, t], 2, np.where(sampled, now.clip(max=1), now))
        animal, occasion = np.nonzero(caught)
        records = animal, occasion, np.full_like(animal, -1), np.ones_like(animal)
        effects = {} if self.effect == kernel.NO_EFFECT else {"epsilon": epsilon}
        return self.simulated(records, stratum, codes, **effects)

    def _design_by_state(self, stratum: np.ndarray, codes: np.ndarray) -> np.ndarray:
        """The design by animal, occasion and state: never caught, caught before, or last time."""
        occasions = np.arange(self.data.occasions)[:, None]
        state = {"b": np.array([0, 1, 1]), "B": np.array([0, 0, 1])}
        keys = self.variables.keys(stratum[:, None, None], occasions, codes[:, None, None], **state)
        flat = keys.reshape(-1, keys.shape[-1])
        design = self._with_classes(self.linear.kernel_design(self.variables.frame(flat)), flat)
        return design.reshape(*keys.shape[:-1], design.shape[1])

    @cached_property
    def _seen(self) -> tuple[Any, ...]:
        own, stratum, runs = self.seen_components()
        return (
            own,
            self.data.sampled[stratum],
            runs,
            self._design_by_state(stratum, self.codes[own]),
        )

    def draw_observed(self, values: Mapping[str, Any], rng: np.random.Generator) -> np.ndarray:
        (own, sampled, runs, design), vector = self._seen, self.vector_at(values)
        eta, log_weights = design @ vector[: design.shape[-1]], self.log_weights_at(values)[own]
        nodes, link = effect_nodes(self.effect, vector, rng), self.link.numpy_inverse
        caught = draw_histories(eta, sampled, log_weights, runs, nodes, link, rng)
        return as_observed(caught, self.data, rng)

    def for_observed(self, value: np.ndarray) -> "Closed | None":
        if self.variables.joint.changes:
            return None  # other captures would have other measurements
        # Other histories may leave out a column of the formula, or bring one in.
        other = super().for_observed(value)
        is_alike = isinstance(other, Closed) and other.linear.terms == self.linear.terms
        return cast(Closed, other) if is_alike else None


class _Planned(Closed):
    """The same animals, and so the same columns, with more or fewer trials for the unseen."""

    def __init__(self, observation: Closed, occasions: int):
        self.planned = occasions
        options = replace(observation.options, covariates=observation.variables.families, rule=None)
        super().__init__(observation.data, options)

    def _tabulate(self, stratum: np.ndarray, captures: np.ndarray, trials: np.ndarray) -> None:
        unseen = self.owner >= self.G
        trials[unseen] = 0
        trials[unseen, 0] = self.planned
        super()._tabulate(stratum, captures, trials)
