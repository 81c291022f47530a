"""Two ways to evaluate spatial plans: the compiled kernel, and a dense graph as its reference."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from crmodels.errors import ModelError
from crmodels.kernels import compiled
from crmodels.kernels.data import as_data
from crmodels.kernels.graphs import Function, logsumexp
from crmodels.kernels.op import run
from crmodels.kernels.spatial import kernel
from crmodels.kernels.spatial.plan import (
    COMPETITION,
    DETECTED,
    EXPONENTIAL,
    EXPOSURE,
    GAUSSIAN,
    HAZARD,
    PROBABILITY,
    Plan,
    pack_plans,
)

_KERNEL, _AT_CELLS = "spatial.kernel:0", "spatial.kernel:1"
MAX_DENSE, MAX_FIELDS = 20_000_000, 100_000_000
# (distance, intercept, log sigma, log z, further parameters) -> hazard; all but the last broadcast.
HazardFunction = Callable[..., TensorVariable]


def hazard_function(shape: int, form: int) -> HazardFunction:
    """The graph of one of the kernel's detection functions."""

    def hazard(distance: Any, intercept: Any, log_sigma: Any, log_z: Any, extra: Any) -> Any:
        if shape == GAUSSIAN:
            curve = pt.exp(-(distance**2) * (pt.exp(-2 * log_sigma) / 2))
        elif shape == EXPONENTIAL:
            curve = pt.exp(-distance * pt.exp(-log_sigma))
        else:
            log_t = pt.exp(log_z) * (log_sigma - pt.log(distance + 1e-150))
            curve = -pt.expm1(-pt.exp(pt.minimum(log_t, 6)))
        if form == PROBABILITY:
            return hazard_from(pt.sigmoid(intercept) * curve)
        value = pt.exp(intercept) * curve
        return value if form == HAZARD else pt.log1p(value)

    return hazard


def hazard_from(probability: TensorVariable) -> TensorVariable:
    """-log(1 - g), finite at g = 1."""
    return -pt.log1p(-probability * (1 - 2.0**-52))


class DenseEngine:
    """Plain PyTensor operations on every pair and cell. It takes any detection function.

    `theta` holds the detection coefficients, the density coefficients, and then any further
    parameters of the detection function.
    """

    def __init__(self, plans: list[Plan], hazard: HazardFunction):
        self.plans, self.hazard = plans, hazard
        self.row_cells = np.repeat([p.position.size for p in plans], [len(p.rows) for p in plans])
        self.row_start = np.cumsum(self.row_cells) - self.row_cells

    def integrate(self, theta: TensorVariable, seen: bool = True) -> TensorVariable:
        """Every row's log probability. Without `seen`, seen animals' rows may hold anything."""
        return pt.concatenate([logsumexp(self._log_joint(p, theta)) for p in self.plans])

    def at_cells(
        self, theta: TensorVariable, rows: Any, cells: Any, *offsets: Any
    ) -> TensorVariable:
        """The log probability of each of `rows`, given an activity centre at its cell.

        `offsets` are the centre's x and y from there, for which there is no gradient.
        """
        rows, cells, result, first = pt.as_tensor(rows), pt.as_tensor(cells), 0.0, 0
        for plan in self.plans:
            xy = pt.as_tensor(plan.xy[:, plan.position])[
                :, pt.minimum(cells, plan.position.size - 1)
            ]
            if offsets:
                xy += pt.stack([kernel.GRAIN * _in_grains(x) for x in offsets])
            own = pt.clip(rows - first, 0, len(plan.rows) - 1)
            values = self._log_history(plan, theta, xy)[own, pt.arange(rows.shape[0])]
            result, first = pt.switch(rows >= first, values, result), first + len(plan.rows)
        return result

    def surfaces(self, theta: np.ndarray) -> np.ndarray:
        """Each row's probability of each cell; row r starts at `row_start[r]`."""
        return self._surfaces(theta)[0]

    def draw_cells(self, theta: np.ndarray, rows: np.ndarray, rng: np.random.Generator) -> Any:
        """An exact draw of the activity centre's cell given each of `rows`."""
        cumulative = np.cumsum(self.surfaces(theta))
        drawn = np.searchsorted(cumulative, rows + rng.random(rows.size)) - self.row_start[rows]
        return np.clip(drawn, 0, self.row_cells[rows] - 1)

    @cached_property
    def _surfaces(self) -> Function:
        theta = pt.dvector()
        parts = [pt.special.softmax(self._log_joint(p, theta), axis=1).ravel() for p in self.plans]
        return Function([theta], [pt.concatenate(parts)], interpreted=True)

    def _log_joint(self, plan: Plan, theta: TensorVariable) -> TensorVariable:
        P, D = plan.design.shape[2], plan.density_design.shape[1]
        log_history = self._log_history(plan, theta, plan.xy[:, plan.position])
        if D == 0:
            return log_history - np.log(plan.position.size)
        design = plan.density_design[:, :, plan.position].transpose(0, 2, 1)
        log_weights = pt.special.log_softmax(pt.dot(design, theta[P : P + D]), axis=1)
        return log_history + log_weights[plan.rows["density"].copy()]

    def _log_history(self, plan: Plan, theta: TensorVariable, xy: Any) -> TensorVariable:
        """(rows, points) log probabilities, given a centre at each of the (2, points) `xy`."""
        P, D = plan.design.shape[2], plan.density_design.shape[1]
        pairs, terms, captures = plan.pairs, plan.terms, plan.captures
        distance = ((pairs["x"][:, None] - xy[0]) ** 2 + (pairs["y"][:, None] - xy[1]) ** 2) ** 0.5
        links = [pt.dot(plan.design[pairs["setting"], j], theta[:P])[:, None] for j in range(3)]
        h = self.hazard(pt.as_tensor(distance), *links, theta[P + D :]) + 1e-300

        usage = np.zeros((len(plan.field), len(pairs)))
        usage[plan.uses["profile"], _owner(pairs)] = plan.uses["weight"]
        sums = np.zeros((len(terms), len(pairs)))
        for term, (profile, pair, weight, _) in zip(_owner(terms), plan.addends, strict=True):
            if profile >= 0:
                sums[term] += weight * usage[profile]
            else:
                sums[term, pair] += weight
        functions = {
            EXPOSURE: lambda H: -H,
            COMPETITION: lambda H: H + pt.log(-pt.expm1(-H) / H),
            DETECTED: _log_some,
        }
        parts = []
        for kind, function in functions.items():
            if (own := terms["kind"] == kind).any():
                distinct, which = np.unique(sums[own], axis=0, return_inverse=True)
                counts = np.zeros((len(plan.rows), len(distinct)))
                np.add.at(counts, (_owner(plan.rows)[own], which.ravel()), terms["count"][own])
                parts.append(
                    pt.dot(counts, function(pt.dot(distinct, h) + 1e-100 * (kind == COMPETITION)))
                )
        if len(captures):
            factors = np.column_stack([captures["pair"], captures["effort"]])
            distinct, which = np.unique(factors, axis=0, return_inverse=True)
            counts = np.zeros((len(plan.rows), len(distinct)))
            owner = _owner(plan.rows, "first_capture", "last_capture")
            np.add.at(counts, (owner, which.ravel()), captures["count"])
            own_h, effort = h[distinct[:, 0].astype(int)], distinct[:, 1:]
            if effort.all():
                factor = effort * own_h + _log_some(effort * own_h) - np.log(effort)
            else:
                factor = pt.log(own_h)
            parts.append(pt.dot(counts, factor))
        return pt.add(*parts)


class KernelEngine(DenseEngine):
    """The same results from the compiled kernel."""

    def __init__(self, plans: list[Plan], hazard: HazardFunction):
        super().__init__(plans, hazard)
        self.plan = pack_plans(plans)
        self._size, self._plan = as_data(self.row_cells.size), as_data(self.plan)

    def integrate(self, theta: TensorVariable, seen: bool = True) -> TensorVariable:
        mode = kernel.INTEGRATE if seen else kernel.UNSEEN
        return run(_KERNEL, mode, self._dense_integral, theta, self._size, self._plan)

    def at_cells(
        self, theta: TensorVariable, rows: Any, cells: Any, *offsets: Any
    ) -> TensorVariable:
        state, size = pt.concatenate([rows, cells, *map(_in_grains, offsets)]), pt.shape(cells)[0]
        reference = self._dense_at_points if offsets else self._dense_at_cells
        return run(_AT_CELLS, kernel.AT_CELLS, reference, theta, size, self._plan, state)

    def surfaces(self, theta: np.ndarray) -> np.ndarray:
        values = np.zeros(self.row_cells.sum())
        compiled.call(_KERNEL, kernel.SURFACES, theta, self.plan, compiled.NO_STATE, values)
        return values

    def draw_cells(self, theta: np.ndarray, rows: np.ndarray, rng: np.random.Generator) -> Any:
        order, values = np.argsort(rows, kind="stable"), rng.random(rows.size)
        compiled.call(_KERNEL, kernel.DRAW, theta, self.plan, rows[order], values)
        cells = np.empty(rows.size, dtype=np.int64)
        cells[order] = values
        return cells

    def _dense_integral(self, theta: TensorVariable, state: Any) -> TensorVariable:
        return super().integrate(theta)

    def _dense_at_cells(self, theta: TensorVariable, state: TensorVariable) -> TensorVariable:
        rows, cells = state.reshape((2, -1))
        return super().at_cells(theta, rows, cells)

    def _dense_at_points(self, theta: TensorVariable, state: TensorVariable) -> TensorVariable:
        rows, cells, x, y = state.reshape((4, -1))
        return super().at_cells(theta, rows, cells, kernel.GRAIN * x, kernel.GRAIN * y)


def check_size(plans: list[Plan], dense: bool) -> None:
    """Refuse plans whose work arrays would not fit in memory."""
    if dense:
        size = sum((len(p.pairs) + len(p.rows)) * p.position.size for p in plans)
        refuse_above(size, MAX_DENSE, "the dense graph's (detectors + histories) x mask cells")
    else:
        size = max(p.header["fields"][0] * p.cell.size for p in plans)
        refuse_above(size, MAX_FIELDS, "distinct occasions x coefficients x mask cells")


def refuse_above(size: int, limit: int, what: str) -> None:
    """Refuse a size that grows with the number of mask cells, saying how much coarser will do."""
    if size > limit:
        raise ModelError(
            f"This model is too large: {what} is {size:,}, and the limit is {limit:,}. Coarsen the "
            f"mask, with a spacing at least {1.05 * np.sqrt(size / limit):.2f} times as wide, as "
            "in Mask.around(data, spacing=...). A spacing of up to one sigma is usually enough."
        )


def _in_grains(length: Any) -> TensorVariable:
    """A kernel's state is whole numbers."""
    return pt.cast(length / kernel.GRAIN, "int64")


def _log_some(hazard: TensorVariable) -> TensorVariable:
    """log(1 - exp(-hazard)). The constant keeps it from log1mexp, whose slope in JAX can be NaN."""
    return pt.log(1e-305 - pt.expm1(-hazard))


def _owner(table: np.ndarray, start: str = "start", stop: str = "stop") -> np.ndarray:
    """For each item of the table that `table` indexes, the row of `table` that holds it."""
    return np.repeat(np.arange(len(table)), table[stop] - table[start])
