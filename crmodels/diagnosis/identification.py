"""What the histories of an open population cannot determine, however many there are.

The likelihood depends on the parameters only through the probabilities of the histories that were
seen. Where their Jacobian lacks full rank it is flat along the null space (Catchpole and Morgan
1997), and a quantity is identified only if its gradient has no part in that space.
"""

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np
import pandas as pd
import pytensor.tensor as pt
import xarray as xr
from pytensor.graph.replace import clone_replace
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from crmodels.captures import Captures
from crmodels.captures.values import text_of
from crmodels.diagnosis.assumptions import is_open
from crmodels.draws import flat
from crmodels.findings import Finding
from crmodels.kernels.graphs import Function
from crmodels.specification import Fit

# In posterior SDs, so that a singular value squared is the data's share of the precision.
_STEP, _FLAT, _PART = 1e-5, 1e-5, 1e-3
_POINTS, _NAMED = 3, 8
_CHIEF = ("N", "phi", "p", "N_alive", "recruitment", "growth", "transition")


def row_labels(table: pd.DataFrame) -> list[str]:
    """A label for each row of a table of rates; no text for a constant."""

    def shown(value: object) -> str:
        return f"{value:.4g}" if isinstance(value, float) and value % 1 else text_of(value)

    columns = [[f"{name}={shown(x)}" for x in table[name].tolist()] for name in table]
    return [", ".join(row) for row in zip(*columns, strict=True)] or [""] * len(table)


def unidentified(fit: Fit) -> Iterator[Finding]:
    if not is_open(fit.specification) or (space := _Space.of(fit)) is None:
        return
    found = []
    for point in space.points():
        jacobian = space.slopes(space.histories, point)
        if not np.isfinite(jacobian).all():
            continue
        _, sizes, axes = np.linalg.svd(np.linalg.qr(jacobian, mode="r"))
        if (rank := int((sizes > _FLAT).sum())) == len(axes):
            return
        found.append((rank, point, axes[rank:]))
    if not found:
        return
    # At special points, such as where two classes coincide, the rank is lower than elsewhere.
    _, point, null = max(found, key=lambda own: own[0])
    moved, wholly = {}, set()
    for name, labels, slopes in space.quantities(point):
        is_moved = np.linalg.norm(slopes @ null.T, axis=1) > _PART * np.linalg.norm(slopes, axis=1)
        if is_moved.any() and not name.endswith("_standardised"):
            moved[name] = list(itertools.compress(labels, is_moved))
            wholly |= {name} if is_moved.all() else set()
    yield _finding(fit, moved, wholly, len(null), len(space.axes))


class _Space:
    """The parameters as one vector, and the principal axes of their draws.

    Random effects are held still, with what acts only through them: their distribution is part of
    the model, and tells them apart.
    """

    def __init__(
        self,
        fit: Fit,
        variables: list[TensorVariable],
        moving: np.ndarray,
        log_histories: TensorVariable,
    ):
        self.fit, self.variables = fit, variables
        draws = [flat(fit.posterior[x.name]) for x in variables]
        self.shapes = [x.shape[1:] for x in draws]
        self.draws = np.column_stack([x.reshape(fit.size, -1) for x in draws])
        spread = self.draws.std(axis=0) * np.repeat(moving, [x[0].size for x in draws])
        scaled = (self.draws - self.draws.mean(axis=0)) / np.where(spread > 0, spread, np.inf)
        _, sizes, axes = np.linalg.svd(scaled / np.sqrt(fit.size), full_matrices=False)
        # Shares that sum to one have an axis of no length.
        self.axes = (sizes[:, None] * axes * spread)[sizes > 1e-9]
        self.histories = self._function([log_histories])

    @classmethod
    def of(cls, fit: Fit) -> "_Space | None":
        free = fit.model.free_RVs
        theta = [fit.specification.theta[key] for key in fit.specification.detection]
        reached = set(ancestors(theta, blockers=free))
        variables = [x for x in free if x in reached]
        if not variables or any(x.name not in fit.posterior for x in variables):
            return None
        used = set(ancestors([log_histories := _log_histories(fit)], blockers=free))
        is_held = [
            x.name.endswith(("_effect_standardised", "_noise"))
            or x not in used
            or x.dtype != "float64"
            or not set(free).isdisjoint(ancestors(x.owner.inputs))
            for x in variables
        ]
        space = cls(fit, variables, ~np.array(is_held), log_histories)
        return space if len(space.axes) else None

    def _function(self, graphs: Sequence[TensorVariable]) -> Callable[[np.ndarray], list]:
        inputs = [x.type() for x in self.variables]
        own = clone_replace(list(graphs), dict(zip(self.variables, inputs, strict=True)))
        function = Function(inputs, own, interpreted=True)
        ends = np.cumsum([np.prod(shape, dtype=int) for shape in self.shapes])[:-1]

        def at(point: np.ndarray) -> list:
            pieces = zip(np.split(point, ends), self.shapes, self.variables, strict=True)
            return list(function(*(x.reshape(shape).astype(v.dtype) for x, shape, v in pieces)))

        return at

    def points(self) -> np.ndarray:
        """Some draws, brought halfway to the mean and so away from any bound."""
        some = self.draws[np.linspace(0, len(self.draws) - 1, _POINTS).astype(int)]
        return np.where(self.axes.any(axis=0), (some + self.draws.mean(axis=0)) / 2, some)

    def slopes(self, function: Callable[[np.ndarray], list], point: np.ndarray) -> np.ndarray:
        """The Jacobian of a function's one output, with a column an axis."""
        steps = _STEP * self.axes
        changes = [function(point + h)[0] - function(point - h)[0] for h in steps]
        return np.array(changes).T / (2 * _STEP)

    def quantities(self, point: np.ndarray) -> Iterator[tuple[str, list[str], np.ndarray]]:
        """Each variable of the fit and each rate: its rows' labels, and their gradients."""
        fit, specification = self.fit, self.fit.specification
        observation, free = specification.observation, fit.model.free_RVs
        others = set(free) - set(self.variables)
        recorded = {
            x.name: x
            for x in (*self.variables, *fit.model.deterministics)
            if x.name in fit.posterior and others.isdisjoint(ancestors([x], blockers=free))
        }
        theta = {key: pt.as_tensor(specification.theta[key]) for key in specification.detection}
        log_detect = observation.detectability(specification.theta)[0]
        function = self._function([*recorded.values(), *theta.values(), pt.as_tensor(log_detect)])
        around = point + _STEP * np.vstack([self.axes, -self.axes])
        *columns, log_detect = map(np.array, zip(*map(function, around), strict=True))
        values = dict(zip(theta, columns[len(recorded) :], strict=True))
        arrays = dict(zip(recorded, columns, strict=False))
        if observation.counts_unseen:
            arrays |= _expected_counts(fit, values, log_detect)
        for name, array in arrays.items():
            if name in fit.posterior:
                yield name, _element_labels(fit.posterior[name]), _differences(array)
        for name, (table, draws) in observation.rates(values).items():
            if name not in arrays:
                labels = [f"{name}[{x}]" if x else name for x in row_labels(table)]
                yield name, labels, _differences(draws)


def _log_histories(fit: Fit) -> TensorVariable:
    """The log probability of each distinct history given that it is seen, weighted by its count."""
    observation = fit.specification.observation
    if observation.counts_unseen and (filled := _with_every_first_capture(fit.data)) is not None:
        other = observation.for_data(filled)
        if getattr(other, "columns", None) == getattr(observation, "columns", ()):
            observation = other
    log_history, log_detect, _ = observation.integrate(fit.specification.theta)
    stratum = observation.data.stratum_index[np.unique(observation.group, return_index=True)[1]]
    if observation.counts_unseen:
        log_history = log_history - log_detect[stratum]
    return log_history * np.sqrt(observation.group_counts)


def _with_every_first_capture(data: Captures) -> Captures | None:
    """The study with one more animal wherever none was first caught, for that informs too."""
    animal, occasion, _, _ = data.records
    first = data.periods[occasion[np.searchsorted(animal, np.arange(data.n))]]
    known = set(zip(data.stratum_index.tolist(), first.tolist(), strict=True))
    added: dict[tuple[int, int], int] = {}
    for stratum, t in np.argwhere(data.sampled).tolist():
        if (key := (stratum, int(data.periods[t]))) not in known:
            added.setdefault(key, t)
    if not added:
        return None
    like = np.r_[: data.n, np.zeros(len(added), dtype=int)]
    return data.with_records(
        np.r_[animal, data.n : len(like)],
        np.r_[occasion, list(added.values())],
        stratum_index=np.r_[data.stratum_index, [stratum for stratum, _ in added]],
        individuals=data.individuals.iloc[like].reset_index(drop=True),
        lost=np.r_[data.lost, np.zeros(len(added), dtype=bool)],
    )


def _expected_counts(fit: Fit, values: Mapping, log_detect: np.ndarray) -> dict[str, np.ndarray]:
    """The numbers about which the realised ones vary, given the number seen in each stratum."""
    sizes = np.maximum(fit.data.n_by_stratum, 1) * np.exp(-log_detect)
    counts = {"N_stratum": sizes, "N": sizes.sum(axis=1), "p_detect_stratum": np.exp(log_detect)}
    counts["p_detect"] = fit.data.n / counts["N"]
    period_shares = getattr(fit.specification.observation, "period_shares", None)
    for name, shares in period_shares(values).items() if period_shares else ():
        counts[f"{name}_stratum"] = sizes[:, :, None] * shares
        counts[name] = counts[f"{name}_stratum"].sum(axis=1)
    if "pi" in fit.posterior:
        counts["pi"] = sizes / counts["N"][:, None]
    return counts


def _differences(array: np.ndarray) -> np.ndarray:
    """Gradients, a row an element, from values a step up and then a step down each axis."""
    up, down = array.astype(float).reshape(2, len(array) // 2, -1)
    # What differs only by rounding is a constant.
    change = np.where(np.abs(up - down) > 1e-14 * np.abs(up), up - down, 0.0)
    return change.T / (2 * _STEP)


def _element_labels(variable: xr.DataArray) -> list[str]:
    dims = [dim for dim in variable.dims if dim not in ("chain", "draw")]
    labels = itertools.product(*(variable[dim].values.tolist() for dim in dims))
    return [
        f"{variable.name}[{', '.join(map(str, x))}]" if x else str(variable.name) for x in labels
    ]


def _finding(
    fit: Fit, moved: Mapping[str, list[str]], wholly: set[str], lacking: int, size: int
) -> Finding:
    """`moved` has each variable's unidentified rows; those in `wholly` have no others."""
    named = []
    for name in [x for x in _CHIEF if x in moved] or moved:
        named += [f"every {name}"] if name in wholly and len(moved[name]) > 1 else moved[name]
    more = f" and {len(named) - _NAMED} more" * (len(named) > _NAMED)
    return Finding(
        "not_identified",
        "N" in moved or "phi" in wholly,
        f"The histories determine only {size - lacking} of the model's {size} dimensions, which "
        f"leaves these to the priors: {'; '.join(named[:_NAMED])}{more}.",
        "Report only the rows that the summary does not mark, or give the model fewer terms, such "
        "as a covariate or (1|time) in place of time."
        + " Several occasions a period also help."
        * (len(fit.data.times) == fit.data.occasions),
        tuple(itertools.chain(*moved.values())),
    )
