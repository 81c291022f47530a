"""Exact draws of how many animals entered in each period, and how many were alive in it.

Given the parameters and N, animals are independent. Those of one history are shared among their
components and their periods of entry multinomially, and then die binomially, period by period.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.special import softmax

from crmodels.draws import Values, at_draws, over_draws
from crmodels.formulas import distinct
from crmodels.kernels.open_table import Fates, Query

if TYPE_CHECKING:
    from crmodels.observation.open.model import OpenModel

COUNTS = ("N_alive", "recruits")
_AT_ONCE = 1_000_000  # draws x rows x periods
_MOST_COUNTED = 1e15
_FEW = 5  # animals of one history, up to which it is quicker to draw them one by one


class Entered(NamedTuple):
    """What a formulation sampled of its animals, the seen first. Each is (draws, animals)."""

    real: np.ndarray
    stratum: np.ndarray
    component: np.ndarray
    period: np.ndarray


class Batches(NamedTuple):
    """Seen animals of one group and one stratum."""

    case: np.ndarray
    stratum: np.ndarray
    animals: np.ndarray


def named(alive: np.ndarray, entered: np.ndarray) -> dict[str, np.ndarray]:
    """The posterior's variables, from counts (..., strata, periods)."""
    counts = dict(zip(COUNTS, (alive, entered), strict=True))
    by_stratum = {f"{name}_stratum": x for name, x in counts.items() if x.shape[-2] > 1}
    return {name: x.sum(axis=-2) for name, x in counts.items()} | by_stratum


def draw(
    model: "OpenModel",
    values: Values,
    unseen: np.ndarray,
    known: Entered | None,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """The animals alive and the entrants, (draws, strata, periods), given the (draws, S) `unseen`.

    The animals in `known` keep the entries that were sampled for them.
    """
    data, S = model.data, unseen.shape[1]
    (vectors,) = at_draws(values, lambda theta: [model.vector(theta)])
    animals, batch = distinct(np.column_stack([data.stratum_index, model.group]))
    seen = Batches(model.group[animals], data.stratum_index[animals], np.bincount(batch))
    is_few = (model.sizes[seen.case] == 1) & (seen.animals <= _FEW) & (known is None)

    # Beyond what an integer holds, chance plays no part: fewer animals stand for them all.
    weight = np.maximum(unseen / _MOST_COUNTED, 1)
    rest = Batches(*(x[~is_few] for x in seen))
    found = _in_batches(model, values, vectors, rest, np.round(unseen / weight), known, batch, rng)
    found *= weight[..., None]
    if is_few.any():
        rows = model.rows[model.starts[seen.case[is_few]]]
        rows["output"], rows["count"] = seen.stratum[is_few], seen.animals[is_few]
        entered, last = np.moveaxis(model.table.lives(rows, vectors, S, rng), 2, 0)
        found += np.cumsum(entered - last, axis=-1) + last, entered
    alive, entrants = found if unseen.dtype.kind == "f" else found.astype(np.int64)
    return alive, entrants


def _in_batches(
    model: "OpenModel",
    values: Values,
    vectors: np.ndarray,
    seen: Batches,
    unseen: np.ndarray,
    known: Entered | None,
    batch: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """`draw` for these batches and each stratum's unseen. `batch` is that of each seen animal."""
    (draws, S), J, n = unseen.shape, len(model.data.times), model.data.n
    case, stratum = np.r_[seen.case, model.table_case[model.G :]], np.r_[seen.stratum, :S]
    # A batch has a row for each of its components.
    sizes = model.sizes[case]
    starts, owner = np.cumsum(sizes) - sizes, np.repeat(np.arange(len(case)), sizes)
    shift = model.starts[case] - starts
    component = shift[owner] + np.arange(len(owner))
    query = Query(model.table, model.rows[component])
    is_in = stratum[owner] == np.arange(S)[:, None]
    log_weights = over_draws(values, lambda theta: [model.log_weights(theta)])

    found, step = (
        np.zeros((2, draws, S, J)),
        max(1, _AT_ONCE // max(len(owner) * J, len(model.owner))),
    )
    for chunk in (slice(i, i + step) for i in range(0, draws, step)):
        fates, counts = query.fates(vectors[chunk]), np.tile(seen.animals, (len(unseen[chunk]), 1))
        waiting = np.column_stack([counts, unseen[chunk]]).astype(np.int64)
        entered = np.zeros(fates.entry.shape, dtype=np.int64)
        if known is not None:
            real, g, sampled, period = (x[chunk] for x in known)
            at = np.nonzero(real)
            own = np.column_stack([np.tile(batch, (len(g), 1)), len(seen.case) + g[:, n:]])[at]
            np.add.at(entered, (at[0], sampled[at] - shift[own], period[at]), 1)
            np.subtract.at(waiting, (at[0], own), 1)
        log_joint = fates.log_probability
        if (sizes > 1).any():
            some = {name: x[chunk] for name, x in values.items()}
            log_joint = log_joint + log_weights(some)[0][:, component]
        entered += _enter(_share(waiting, log_joint, starts, sizes, rng), fates, rng)
        for total, rows in zip(found, (_alive(entered, fates, rng), entered), strict=True):
            total[chunk] = is_in @ rows.astype(float)
    return found


def _share(
    counts: np.ndarray,
    log_joint: np.ndarray,
    starts: np.ndarray,
    sizes: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Share each batch's count among its rows."""
    shared = np.zeros(log_joint.shape, dtype=np.int64)
    for size in np.unique(sizes):
        rows, own = starts[sizes == size, None] + np.arange(size), counts[:, sizes == size]
        shared[:, rows] = (
            own[..., None] if size == 1 else rng.multinomial(own, softmax(log_joint[:, rows], -1))
        )
    return shared


def _enter(counts: np.ndarray, fates: Fates, rng: np.random.Generator) -> np.ndarray:
    # The last share is what the others leave, so the first period, which is always possible, goes
    # there.
    weights = fates.entry[..., ::-1].copy()
    weights[..., -1] += 1e-300
    return rng.multinomial(counts, weights / weights.sum(axis=-1, keepdims=True))[..., ::-1]


def _alive(entered: np.ndarray, fates: Fates, rng: np.random.Generator) -> np.ndarray:
    alive = entered.copy()
    for j in range(1, alive.shape[-1]):
        before = alive[..., j - 1]
        alive[..., j] += before - rng.binomial(before, fates.exit[..., j - 1])
    return alive
