"""Spatial capture-recapture (King et al. 2016, example 3), on a mask of possible activity centres.

An animal's effect is the mask cell of its activity centre, under every formulation, so that all of
them have exactly the same posterior. A continuous centre also has a place within its cell.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy.spatial import KDTree
from scipy.special import logit as logit_array
from scipy.special import softmax

from crmodels import papers
from crmodels.captures import Captures, Mask, rough_sigma
from crmodels.captures.stand_in import with_effort
from crmodels.distributions import Choice, draw_choices
from crmodels.draws import Values
from crmodels.findings import Finding
from crmodels.formulas import Coefficients, distinct
from crmodels.kernels.data import as_data
from crmodels.kernels.graphs import Function, segment_logsumexp
from crmodels.kernels.spatial import plan
from crmodels.kernels.spatial.engines import DenseEngine, KernelEngine, check_size
from crmodels.observation.base import Effects, Simulated
from crmodels.observation.components import ComponentModel
from crmodels.observation.links import logit
from crmodels.observation.spatial import mask_checks
from crmodels.observation.spatial.better_masks import steps
from crmodels.observation.spatial.detection import POSTERIOR_NAME, SLOT, Detection, split_mixture
from crmodels.observation.spatial.geography import SpatialGeography
from crmodels.observation.spatial.rows import RowMaker, histories, log_constants
from crmodels.observation.spatial.surveys import SeenAgain, Survey
from crmodels.observation.variables import Variables
from crmodels.priors import POSITIVE, REAL, UNIT, Default, Priors, Theta, derived


@dataclass(frozen=True)
class SpatialOptions:
    """A builder's detection arguments.

    `cell_designs` has, for each stratum, the (cells, coefficients) design of log density where
    that varies within a stratum. `density` turns `density_coef` into its coefficients.
    `uses_p_star` is whether the posterior has a sum over the mask: not if M centres are sampled.
    `scale` is a rough sigma, where the captures alone do not give the best one.
    """

    detection: Detection
    kind: str
    formulas: Mapping[str, str] = field(default_factory=dict)
    covariates: Mapping[str, str] | None = None
    cell_designs: Sequence[np.ndarray] | None = None
    density: Coefficients | None = None
    dense: bool = False
    refined: bool = False
    is_continuous: bool = False
    uses_p_star: bool = True
    scale: float | None = None


class Spatial(ComponentModel):
    """The observation model of `crmodels.scr`, with one mask for each stratum."""

    def __init__(self, data: Captures, masks: Sequence[Mask], options: SpatialOptions):
        self.masks, self.options, self.detection = tuple(masks), options, options.detection
        split = {
            x: split_mixture(options.formulas.get(x, "~ 1"), x) for x in self.detection.standard
        }
        self.formulas = {name: formula for name, (formula, _) in split.items()}
        self.mixed = [name for name, (_, has_class) in split.items() if has_class]
        variables = Variables(
            data,
            list(self.formulas.values()),
            options.covariates,
            1 + bool(self.mixed),
            options.refined,
        )
        log_constant, own = log_constants(data, options.kind), histories(data)
        order = {history: i for i, history in enumerate(sorted(set(own)))}
        columns: list[Any] = [
            data.stratum_index,
            data.last_occasion,
            [order[h] for h in own],
            variables.codes,
        ]
        first, group = distinct(np.column_stack(columns))
        strata = np.arange(len(masks))
        super().__init__(data, variables, group, first, strata, log_constant)
        self.stratum_of_case = np.r_[data.stratum_index[first], strata]
        self.cell_counts = np.array([len(mask) for mask in masks])
        self.cell_starts = np.cumsum(self.cell_counts) - self.cell_counts
        self.points = np.vstack([mask.points for mask in masks])
        designs = options.cell_designs or [np.empty((len(mask), 0)) for mask in masks]
        self.cell_design = np.vstack(designs)

        maker = RowMaker(data, masks, variables, options.kind, designs)
        cases = [(own[i], data.last_occasion[i]) for i in first] + [
            ((), data.occasions)
        ] * 2 * self.Z
        stratum = np.r_[self.stratum_of_case, strata]
        located = np.array(
            [
                maker.row(stratum[case], history, int(last), tuple(codes), case >= self.G + self.Z)
                for case, codes in zip(self.owner.tolist(), self.codes, strict=True)
                for history, last in [cases[case]]
            ]
        )
        keys = np.array(list(maker.settings), dtype=float)
        frame, recorded = variables.frame(keys), variables.recorded(keys)
        self.coefficients = {x: Coefficients(f, frame, recorded) for x, f in self.formulas.items()}
        self.design = self.design_at(keys)
        shape, form = self.detection.shape, self.detection.form
        plans = [builder.finish(shape, form, self.design) for builder in maker.builders]
        self.row = np.cumsum([0, *(len(p.rows) for p in plans)])[located[:, 0]] + located[:, 1]
        dense = options.dense or self.detection.function is not None
        check_size(plans, dense)
        self.engine = (DenseEngine if dense else KernelEngine)(plans, self.detection.hazard)
        self.coords["axis"] = ["x", "y"]
        self.within_cell = ("cell_x", "cell_y") if options.is_continuous else ()

    @cached_property
    def scale(self) -> float:
        return self.options.scale or rough_sigma(self.data)

    @cached_property
    def cell_sides(self) -> np.ndarray:
        """The width and height of each stratum's cells, shape (S, 2)."""
        return np.array([steps(mask) for mask in self.masks])

    def __str__(self) -> str:
        formulas = ", ".join(f"{x} {self.options.formulas.get(x, '~ 1')}" for x in self.formulas)
        return f"SCR, {self.options.kind} detections, {self.detection.name}; {formulas}"

    def design_at(self, keys: np.ndarray) -> np.ndarray:
        """(keys, 3, coefficients): each parameter's own columns, then its second class's."""
        frame, blocks = self.variables.frame(keys), [np.zeros((len(keys), 3, 0))]
        for name, coefficients in self.coefficients.items():
            columns = coefficients.kernel_design(frame)
            if name in self.mixed:
                columns = np.column_stack([columns, keys[:, -1]])
            blocks.append(columns[:, None] * (np.arange(3) == SLOT[name])[:, None])
        return np.concatenate(blocks, axis=2)

    def parameters(self, priors: Priors) -> Theta:
        assert self.data.detectors is not None
        # The intercept's default is centred on one capture at a detector on the activity centre.
        effort = np.concatenate([array.usage.sum(axis=1) for array in self.data.detectors])
        once, scale = 1 / (1 + effort[effort > 0].mean()), self.scale
        defaults = {
            "g0": (logit_array(once), 2.0, once),
            "lambda0": (np.log(once), 2.0, once),
            "sigma": (np.log(scale), 1.0, scale),
            "z": (np.log(5.0), 0.5, 5.0),
        }
        theta = {name: priors.variable(name, None) for name in self.detection.extra}
        for name, formula in self.formulas.items():
            centre, sd, start = defaults[name]
            own = POSTERIOR_NAME.get(name, name)
            if formula.is_constant and priors.choose(own, name, f"{name}_coef") != f"{name}_coef":
                if name in priors:
                    priors.given[own] = priors.given.pop(name)
                default = Default("LogNormal", mu=centre, sigma=sd)
                theta[own] = self._constant(own, priors, default, start)
            else:
                linear = self.coefficients[name]
                theta[linear.name] = linear.create(priors, centre - linear.mean_offset, sd)
        for name in self.mixed:
            # Labels cannot switch if class 2 has the larger sigma (or else the larger intercept).
            ordered = name == self.mixed[-1]
            default = Default("HalfNormal" if ordered else "Normal", sigma=1.5)
            bounds = POSITIVE if ordered else REAL
            theta[f"{name}_gap"] = priors.variable(f"{name}_gap", default, bounds, 0.5 * ordered)
        return theta | self.covariate_parameters(priors)

    def _constant(
        self, name: str, priors: Priors, default: Default, start: float
    ) -> TensorVariable:
        """A parameter without a formula. The logit-quadratic form also has b0 and b1."""
        other = {"g0": "b0", "sigma": "b1"}.get(name) if self.detection.form == plan.ODDS else None
        if other == "b0" and priors.choose(name, other) == other:
            return derived(name, pt.sigmoid(priors.variable(other, None, REAL, logit_array(start))))
        if other == "b1" and priors.choose(name, other) == other:
            b1 = priors.variable(other, None, (-np.inf, 0.0), -0.5 / start**2)
            return derived(name, pt.sqrt(-0.5 / b1))
        if name == "g0":
            variable = priors.variable(name, Default("Beta", alpha=1.0, beta=1.0), UNIT, start)
        else:
            variable = priors.variable(name, default, POSITIVE, start)
        if other is not None:
            derived(other, logit(variable) if other == "b0" else -0.5 / variable**2)
        return variable

    def vector(self, theta: Theta) -> TensorVariable:
        pieces = []
        for name, linear in self.coefficients.items():
            link, own = logit if name == "g0" else pt.log, POSTERIOR_NAME.get(name, name)
            pieces.append(
                link(theta[own])[None] if own in theta else linear.kernel_vector(theta[linear.name])
            )
            if name in self.mixed:
                pieces.append(theta[f"{name}_gap"][None])
        if self.cell_design.shape[1]:
            pieces.append(self.density_slopes(theta))
        return pt.concatenate([*pieces, *(theta[name][None] for name in self.detection.extra)])

    def density_slopes(self, theta: Mapping[str, Any]) -> Any:
        """What `cell_design` multiplies, from tensors or from draws."""
        slopes, density = theta["density_coef"], self.options.density
        return slopes if density is None else density.working(slopes)

    def row_values(self, theta: Theta, seen: bool) -> TensorVariable:
        return self.engine.integrate(self.vector(theta), seen)

    def guess_p_detect(self) -> float:
        reach, near = 2 * self.scale, []
        for array, mask in zip(self.data.detectors or (), self.masks, strict=True):
            near.append(KDTree(array.xy).query(mask.points, distance_upper_bound=reach)[0] < reach)
        return super().guess_p_detect() * max(float(np.concatenate(near).mean()), 0.01)

    @property
    def geography(self) -> SpatialGeography:
        return SpatialGeography(self)

    def findings(self, values: Values) -> list[Finding]:
        of_mask = *mask_checks.buffer(self, values), *mask_checks.resolution(self, values)
        return [*super().findings(values), *of_mask]

    def citations(self) -> list[str]:
        return [papers.HOOTEN] if self.detection.form == plan.ODDS else []

    def changed(self, data: Captures, masks: Sequence[Mask], **options: Any) -> "Spatial":
        """This model, with the covariates' distributions that it chose, for other data or cells."""
        return Spatial(
            data, masks, replace(self.options, covariates=self.covariate_families, **options)
        )

    def for_data(self, data: Captures) -> "Spatial":
        return self.changed(data, self.masks)

    def for_occasions(self, occasions: int) -> "Spatial":
        self.refuse_time_effects()
        # Every kind of detector misses an animal with chance exp(-usage x hazard), and the Poisson
        # kind takes any usage.
        return self.changed(with_effort(self.data, occasions), self.masks, kind="poisson")

    def refined(self) -> "Spatial | None":
        return (
            self.changed(self.data, self.masks, refined=True) if self.variables.has_grid else None
        )

    def is_proper(self, priors: Priors, tail: float) -> bool:
        # On a finite mask, a history of m captures has a probability of at most a constant times
        # p*^m, so one recapture outweighs the prior's 1/p*.
        simple = not self.variables.behaviours and not self.variables.covariates
        return simple and self.data.recaptures > 0 and not self.cell_design.shape[1]

    def may_be_flat(self, restrained: bool) -> set[str]:
        # Movements keep b1 from falling without end, and misses at a visited detector b0 from
        # rising. One recapture more than the prior on N needs keeps b0 from falling.
        informed = self.data.occasions > 1 and (self.data.distances_moved() > 0).any()
        simple = not self.variables.behaviours and not self.variables.covariates
        return (
            {"b0", "b1"}
            if informed and simple and (restrained or self.data.recaptures > 1)
            else set()
        )

    def effect_distributions(self, theta: Theta, case: TensorVariable) -> dict[str, TensorVariable]:
        counts = as_data(self.cell_counts[self.stratum_of_case])[case]
        if not self.cell_design.shape[1]:
            cell = pm.DiscreteUniform.dist(0, counts - 1)
        else:
            log_density = (as_data(self.cell_design) * self.density_slopes(theta)).sum(axis=1)
            owner = as_data(np.repeat(np.arange(self.Z), self.cell_counts))
            log_shares = log_density - segment_logsumexp(log_density, self.cell_counts)[owner]
            starts = as_data(self.cell_starts[self.stratum_of_case])[case]
            cell = Choice.dist(log_shares, starts, counts)
        within = {name: pm.Uniform.dist(-0.5, 0.5, size=case.shape) for name in self.within_cell}
        return {**super().effect_distributions(theta, case), "cell": cell, **within}

    def _offsets(self, case: TensorVariable, effects: Effects) -> list[TensorVariable]:
        """How far each continuous centre is from that of its cell, in x and in y."""
        sides = self.cell_sides[self.stratum_of_case].T if self.within_cell else ()
        pairs = zip(self.within_cell, sides, strict=True)
        return [effects[name] * as_data(side)[case] for name, side in pairs]

    def log_history_given(self, theta: Theta, case: Any, effects: Effects) -> TensorVariable:
        rows, offsets = self.rows_of(case, effects), self._offsets(case, effects)
        return self.engine.at_cells(self.vector(theta), rows, effects["cell"], *offsets)

    def describe_effects(self, case: TensorVariable, effects: Effects) -> dict[str, tuple]:
        index = as_data(self.cell_starts[self.stratum_of_case])[case] + effects["cell"]
        centre = as_data(self.points)[index]
        if self.within_cell:
            centre += pt.stack(self._offsets(case, effects), axis=1)
        return {"s": (centre, ("axis",))}

    def draw_given_rows(
        self, numeric: Sequence[np.ndarray], case: np.ndarray, rows: np.ndarray, real: Any, rng: Any
    ) -> dict[str, np.ndarray]:
        cell = self._draw_cells(numeric[0], self.stratum_of_case[case], rng)
        cell[real] = self.engine.draw_cells(numeric[0], rows[real], rng)
        return {"cell": cell}

    def log_density(self, vector: np.ndarray) -> np.ndarray:
        """Log density at every cell of every stratum, up to a constant for each stratum."""
        return self.cell_design @ vector[self.design.shape[2] :][: self.cell_design.shape[1]]

    def _draw_cells(self, vector: np.ndarray, stratum: np.ndarray, rng: Any) -> np.ndarray:
        if not self.cell_design.shape[1]:
            return rng.integers(self.cell_counts[stratum])
        starts, counts = self.cell_starts[stratum], self.cell_counts[stratum]
        return draw_choices(self.log_density(vector), starts, counts, rng)

    def surfaces(self, numeric: Sequence[np.ndarray], first_case: int = 0) -> list[np.ndarray]:
        """For each table case from `first_case` on, the probability of each cell of its mask."""
        flat, engine = self.engine.surfaces(numeric[0]), self.engine
        joint = numeric[1][len(self.row) :] if len(numeric) > 1 else np.zeros(len(self.row))
        result = []
        for start, size in zip(self.starts[first_case:], self.sizes[first_case:], strict=True):
            rows = self.row[start : start + size]
            pieces = [flat[engine.row_start[r] :][: engine.row_cells[r]] for r in rows]
            result.append(pieces[0] if size == 1 else softmax(joint[start : start + size]) @ pieces)
        return result

    def hazard_at(self, vector: np.ndarray, links: np.ndarray, distance: np.ndarray) -> np.ndarray:
        """The hazard at each `distance`, for link values (..., 3) such as ``design @ vector``."""
        arrays = np.broadcast_arrays(distance, *np.moveaxis(links, -1, 0))
        extra = vector[len(vector) - len(self.detection.extra) :]
        return self._hazard(*(x.flatten() for x in arrays), extra)[0].reshape(arrays[0].shape)

    @cached_property
    def _hazard(self) -> Function:
        inputs = [pt.dvector() for _ in range(5)]
        return Function(inputs, [self.detection.hazard(*inputs)])

    def draw_centres(self, vector: Any, stratum: np.ndarray, rng: Any) -> tuple[np.ndarray, ...]:
        """The cells and the centres of new animals."""
        cell = self._draw_cells(vector, stratum, rng)
        centres = self.points[self.cell_starts[stratum] + cell]
        if self.within_cell:
            centres = centres + rng.uniform(-0.5, 0.5, centres.shape) * self.cell_sides[stratum]
        return cell, centres

    def simulate(
        self, values: Mapping[str, Any], sizes: np.ndarray, rng: np.random.Generator
    ) -> Simulated:
        vector, stratum = self.vector_at(values), np.repeat(np.arange(self.Z), sizes)
        codes = self.variables.draw_codes(values, stratum, rng)
        cell, centres = self.draw_centres(vector, stratum, rng)
        records = Survey(self, stratum, codes).captures(vector, centres, rng)
        return self.simulated(records, stratum, codes, cell=cell, s=centres)

    @cached_property
    def _seen(self) -> SeenAgain:
        return SeenAgain(self)

    def draw_observed(self, values: Mapping[str, Any], rng: np.random.Generator) -> np.ndarray:
        return self._seen.draw(values, rng)
