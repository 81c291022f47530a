"""One animal's rates, and the cells' totals that they add to. See `plan` for the terms."""

import math
from typing import NamedTuple

import numpy as np

from crmodels.kernels import vector_math as vm
from crmodels.kernels.compiled import inline_leaf, leaf, record
from crmodels.kernels.joint import plan as tables
from crmodels.kernels.joint.plan import LEAST_EXPONENT, LEAST_TOTAL, Plan
from crmodels.kernels.simd import LANES, full, lane_sum, load, store
from crmodels.kernels.spatial.plan import EXPONENTIAL, GAUSSIAN, ODDS, PROBABILITY

# Where a row keeps each effect, or 0; and the sums over the real animals, with their level.
STATUS = record(
    centre=int, is_continuous=int, category=int, marked=int, exposure=float, level=float
)
SHARE = record(own=float, exposure=float, block=int)
# An animal's centre, and the start and length of its run of columns.
SITE = record(x=float, y=float, first=int, columns=int, case=int, block=int)
# The rows of `Work.curves`; and of `Work.rates`, where animal i has KEPT + i while it is real.
PEAK, SCALE, POWER = range(3)
NONE, TRIAL, KEPT = range(3)
_LEAST_CURVE = math.exp(LEAST_EXPONENT)


class Work(NamedTuple):
    status: np.ndarray
    links: np.ndarray  # (settings x 3,)
    curves: np.ndarray  # (3, kinds x longest)
    at_columns: np.ndarray  # (1, longest)
    rates: np.ndarray  # (KEPT + M, the most cells of a block)
    sites: np.ndarray  # (KEPT + M,)
    shares: np.ndarray  # (M,) the `Share` of each real animal
    totals: np.ndarray  # (1, cells)
    sizes: np.ndarray  # (strata,) of real animals
    rungs: np.ndarray  # (M + 1, 2), see `births`
    kept: np.ndarray  # room for a row, and for the parameters


class Share(NamedTuple):
    """What an animal adds by being real, beside its rates."""

    own: float
    exposure: float
    block: int


@leaf
def set_curves(plan: Plan, work: Work) -> None:
    """Follow a change of the links."""
    header, links, curves, last = plan.header[0], work.links, work.curves, -1
    peak = scale = power = 0.0
    for c in range(plan.settings.size):
        if plan.settings[c] != last:
            last = plan.settings[c]
            peak = math.exp(links[3 * last])
            peak = 1 / (1 + 1 / peak) if header.form == PROBABILITY else peak
            scale, power = math.exp(-2 * links[3 * last + 1]), math.exp(links[3 * last + 2])
        curves[PEAK, c], curves[SCALE, c], curves[POWER, c] = peak, scale, power


@inline_leaf
def first_column(plan: Plan, work: Work, row: np.ndarray) -> int:
    k = work.status[0].category
    category = int(row[k]) if k else 0
    return plan.kind_of[plan.cases[int(row[0])].first_kind + category] * plan.header[0].longest


@inline_leaf
def locate(plan: Plan, work: Work, row: np.ndarray, into: int) -> None:
    """Put what the animal's effects come to in a row of `sites`."""
    status, case, site = work.status[0], plan.cases[int(row[0])], work.sites[into]
    stratum, k = plan.strata[case.stratum], status.centre
    cell = stratum.first_cell + int(row[k])
    x, y = plan.points[cell, 0], plan.points[cell, 1]
    if status.is_continuous:
        x, y = x + stratum.width * row[k + 1], y + stratum.height * row[k + 2]
    site.x, site.y, site.case = x, y, int(row[0])
    site.first, site.columns = first_column(plan, work, row), stratum.columns
    site.block = 2 * case.stratum + (int(row[status.marked]) if status.marked else case.mark)


@inline_leaf
def weigh(plan: Plan, work: Work, into: int) -> Share:
    """Put the rate of a located animal at each cell of its block in the same row of `rates`."""
    header, site, h = plan.header[0], work.sites[into], work.at_columns
    x, y, first, block, case = site.x, site.y, site.first, site.block, plan.cases[site.case]
    columns, curves = plan.columns, work.curves

    sighting, marking, shape, form = full(0.0), full(0.0), header.shape, header.form
    for c in range(first, first + site.columns, LANES):
        dx, dy = load(columns, tables.X, c) - x, load(columns, tables.Y, c) - y
        squared = (dx * dx + dy * dy) * load(curves, SCALE, c)
        if shape == GAUSSIAN:
            curve = vm.exp(vm.at_least(-0.5 * squared, LEAST_EXPONENT))
        elif shape == EXPONENTIAL:
            curve = vm.exp(vm.at_least(-vm.sqrt(squared), LEAST_EXPONENT))
        else:
            exponent = -0.5 * load(curves, POWER, c) * vm.log(vm.at_least(squared, vm.TINY))
            curve = vm.at_least(-vm.expm1(-vm.exp(vm.at_most(exponent, 6.0))), _LEAST_CURVE)
        rate = load(curves, PEAK, c) * curve
        if form == PROBABILITY:
            rate = -vm.log1p(-rate * (1 - 2.0**-52))
        elif form == ODDS:
            rate = vm.log1p(rate)
        store(h, 0, c - first, rate)
        sighting += load(columns, tables.SIGHTING, c) * rate
        marking += load(columns, tables.MARKING, c) * rate

    own = -lane_sum(marking)
    for r in range(case.start, case.stop):
        entry = plan.records[r]
        own += entry.count * math.log(h[0, entry.column])
        if entry.profile >= 0:
            hazard = 0.0
            for c in range(site.columns):
                hazard += plan.profiles[entry.profile, c] * h[0, c]
            own += entry.count * (hazard + math.log(-math.expm1(-hazard) / hazard))
    if case.fixes:
        squares = case.squares + case.fixes * ((x - case.x) ** 2 + (y - case.y) ** 2)
        own += case.fixes * math.log(curves[SCALE, first]) - squares * curves[SCALE, first] / 2

    cells, exposure = plan.blocks[block], lane_sum(sighting)
    entries, rates = plan.entries, work.rates[into]
    if cells.share:
        store(work.rates, into, 0, full(cells.share * exposure))  # the padding has no count
    elif cells.is_plain:
        entries = entries[plan.cells[cells.start].start :]
        for j in range(np.uint64(cells.stop - cells.start)):
            rates[j] = h[0, np.uint64(entries[j].column)]
    else:
        for k in range(cells.start, cells.stop):
            total = 0.0
            for e in range(plan.cells[k].start, plan.cells[k].stop):
                total += entries[e].weight * h[0, np.uint64(entries[e].column)]
            rates[k - cells.start] = total
    return Share(own, exposure, block)


@inline_leaf
def keep(work: Work, i: int, share: Share) -> None:
    kept = work.shares[i]
    kept.own, kept.exposure, kept.block = share.own, share.exposure, share.block


@inline_leaf
def kept_share(work: Work, i: int) -> Share:
    kept = work.shares[i]
    return Share(kept.own, kept.exposure, kept.block)


@inline_leaf
def keep_trial(plan: Plan, work: Work, i: int, share: Share) -> None:
    keep(work, i, share)
    cells = plan.blocks[share.block]
    for j in range(0, cells.stop - cells.start, LANES):
        store(work.rates, KEPT + i, j, load(work.rates, TRIAL, j))


@inline_leaf
def log_ratio(plan: Plan, work: Work, block: int, less: int, more: int) -> float:
    """How a block's terms would change if one row of `rates` took the place of another."""
    cells, change = plan.blocks[block], full(0.0)
    for k in range(cells.start, cells.stop, LANES):
        total, j = load(work.totals, 0, k), k - cells.start
        new = vm.at_least(total - load(work.rates, less, j), LEAST_TOTAL) + load(
            work.rates, more, j
        )
        change += load(plan.counts, 0, k) * vm.log(new / total)
    return lane_sum(change)


@inline_leaf
def exchange(plan: Plan, work: Work, block: int, less: int, more: int) -> None:
    """Make that change to the totals."""
    cells = plan.blocks[block]
    for k in range(cells.start, cells.stop, LANES):
        total, j = load(work.totals, 0, k), k - cells.start
        rest = vm.at_least(total - load(work.rates, less, j), LEAST_TOTAL)
        store(work.totals, 0, k, rest + load(work.rates, more, j))


@leaf
def weigh_all(plan: Plan, work: Work, rows: np.ndarray, real: np.ndarray) -> None:
    """Weigh and keep the `real` animals afresh."""
    for i in real:  # apart, so that no animal's arithmetic waits for its chain of look-ups
        locate(plan, work, rows[i], KEPT + i)
    for i in real:
        keep(work, i, weigh(plan, work, KEPT + i))


@leaf
def add_up(plan: Plan, work: Work, real: np.ndarray) -> float:
    """Sum what is kept of the `real` animals afresh, and return their terms but the exposure's."""
    for k in range(work.totals.shape[1]):
        work.totals[0, k] = LEAST_TOTAL
    own = exposure = 0.0
    for i in real:
        share = work.shares[i]
        own, exposure = own + share.own, exposure + share.exposure
        cells = plan.blocks[share.block]
        for k in range(cells.start, cells.stop, LANES):
            rates = load(work.rates, KEPT + i, k - cells.start)
            store(work.totals, 0, k, load(work.totals, 0, k) + rates)
    work.status[0].exposure, logs = exposure, full(0.0)
    for k in range(0, work.totals.shape[1], LANES):
        logs += load(plan.counts, 0, k) * vm.log(load(work.totals, 0, k))
    return own + lane_sum(logs)


@inline_leaf
def joining(plan: Plan, stratum: int, size: int) -> float:
    """The factor in exp(`log_given`) by which a stratum of this size differs from one smaller."""
    return (size - plan.strata[stratum].given) / size
