"""The profiles at every cell, and a history's log probability at the cells of a window.

A window is taken a few blocks at a time, so that the work stays in the processor's nearest cache.
The pairs of a site, which differ only in their intercept, share one exponential.
"""

import math

import numpy as np

from crmodels.kernels import vector_math as vm
from crmodels.kernels.compiled import leaf
from crmodels.kernels.simd import LANES, any_above, full, load, store
from crmodels.kernels.spatial import hazards as hz
from crmodels.kernels.spatial.plan import EXPOSURE, GAUSSIAN, HAZARD_RATE, Plan

HAZARD_TOLERANCE = 1e-10
BLOCKS = 32
"""How many are worked on at a time."""


@leaf
def fill(array: np.ndarray, row: int, start: int, n: int, value: float) -> None:
    for i in range(start, start + n, LANES):
        store(array, row, i, full(value))


@leaf
def add(
    target: np.ndarray, row: int, start: int, source: np.ndarray, own: int, weight: float, n: int
) -> None:
    """target[row, start : start + n] += weight * source[own, :n]."""
    for i in range(0, n, LANES):
        store(target, row, start + i, load(target, row, start + i) + weight * load(source, own, i))


@leaf
def gather(
    target: np.ndarray, row: int, source: np.ndarray, own: int, window: np.ndarray, weight: float
) -> None:
    """Add `weight` times the window's cells of a row over the whole mask."""
    for b in range(window.size):
        i = b * LANES
        store(target, row, i, load(target, row, i) + weight * load(source, own, window[b]))


@leaf
def fill_profiles(
    plan: Plan,
    settings: np.ndarray,
    xy: np.ndarray,
    is_mask: bool,
    P: int,
    room: np.ndarray,
    work: np.ndarray,
    fields: np.ndarray,
) -> None:
    """Each profile's hazard at the points `xy`, and its derivatives in `P` coefficients."""
    header, pairs, uses, field, at = (
        plan.header[0],
        plan.pairs,
        plan.uses,
        plan.field,
        hz.FIRST_PAIR,
    )
    for row in range(fields.shape[0]):
        fill(fields, row, 0, fields.shape[1], 0.0)
    count = xy.shape[1] // LANES
    for b in range(count):
        room[b] = b * LANES
    for s in range(plan.sites.size):
        site, drop = plan.sites[s], -np.inf
        for j in range(site.start, site.stop):
            if pairs[j].start < pairs[j].stop:
                drop = vm.at_least(drop, settings[pairs[j].setting].log_top + pairs[j].log_usage)
        if drop == -np.inf:
            continue
        first = pairs[site.start]
        shared = settings[first.setting]
        if is_mask and header.shape != HAZARD_RATE:
            reach = (vm.at_least(drop, 0.0) - math.log(HAZARD_TOLERANCE)) / shared.rate
            is_squared = header.shape == GAUSSIAN
            radius = math.sqrt(site.gap2 + reach) if is_squared else math.sqrt(site.gap2) + reach
            radius *= 1 + 1e-12
            count = hz.find_window(plan.strips, plan.blocks, first.x, first.y, radius, room)
        for start in range(0, count, BLOCKS):
            window = room[start : min(start + BLOCKS, count)]
            n = window.size * LANES
            hz.curve(header.shape, shared, first.x, first.y, xy, window, work, at)
            for j in range(site.start, site.stop):
                pair = pairs[j]
                if pair.start == pair.stop:
                    continue
                c = pair.setting
                hz.hazard(header.form, settings[c], work, at, at, n, P > 0)
                for p in range(-1, P):
                    if p >= 0 and not hz.in_coefficient(
                        plan.design, c, settings[c], p, work, at, at + hz.SLOPE, n
                    ):
                        continue
                    source = at + hz.VALUE if p < 0 else hz.SCRATCH
                    for u in range(pair.start, pair.stop):
                        row, weight = field[uses[u].profile, 1 + p], uses[u].weight
                        for b in range(window.size):
                            part = weight * load(work, source, b * LANES)
                            store(fields, row, window[b], load(fields, row, window[b]) + part)


@leaf
def log_history(
    plan: Plan,
    r: int,
    settings: np.ndarray,
    xy: np.ndarray,
    fields: np.ndarray,
    whole: np.ndarray,
    work: np.ndarray,
    out: np.ndarray,
) -> None:
    """Put row r's log probability at a window's cells in out[0], and its slopes in the rest."""
    shape, form, row, P = plan.header[0].shape, plan.header[0].form, plan.rows[r], out.shape[0] - 1
    members, pairs, addends, field = plan.members, plan.pairs, plan.addends, plan.field
    for first in range(0, whole.size, BLOCKS):
        window, start = whole[first : first + BLOCKS], first * LANES
        n = window.size * LANES
        fill(work, hz.LOG, 0, n, 0.0)
        fill(work, hz.PRODUCT, 0, n, 1.0)
        for p in range(P):
            fill(out, 1 + p, start, n, 0.0)
        for m in range(row.first_member, row.last_member):
            member = members[m]
            pair = pairs[member.pair]
            site, at = _rows_of(member.site), _rows_of(m - row.first_member)
            if site == at:
                hz.curve(shape, settings[pair.setting], pair.x, pair.y, xy, window, work, at)
            hz.hazard(form, settings[pair.setting], work, site, at, n, P > 0)
        for t in range(row.start, row.stop):
            term = plan.terms[t]
            is_linear = term.kind == EXPOSURE
            total, scale = (hz.LOG, -term.count) if is_linear else (hz.TOTAL, 1.0)
            fill(work, hz.IN_TOTAL if is_linear else hz.TOTAL, 0, n, scale if is_linear else 0.0)
            for a in range(term.start, term.stop):
                addend = addends[a]
                if addend.profile >= 0:
                    gather(work, total, fields, addend.profile, window, scale * addend.weight)
                else:
                    own = _rows_of(addend.member) + hz.VALUE
                    add(work, total, 0, work, own, scale * addend.weight, n)
            if not is_linear:
                hz.add_term(term.kind, term.count, work, n, P > 0)
            for a in range(term.start, term.stop if P else 0):
                addend, at = addends[a], _rows_of(addends[a].member)
                for p in range(P if addend.profile >= 0 else 0):
                    own = field[addend.profile, 1 + p]
                    for b in range(window.size if own >= 0 else 0):
                        i = b * LANES
                        slope = (
                            addend.weight
                            * load(work, hz.IN_TOTAL, i)
                            * load(fields, own, window[b])
                        )
                        store(out, 1 + p, start + i, load(out, 1 + p, start + i) + slope)
                for i in range(0, n if addend.profile < 0 else 0, LANES):
                    slope = (
                        addend.weight * load(work, hz.IN_TOTAL, i) * load(work, at + hz.SLOPE, i)
                    )
                    store(work, at + hz.IN_LOG_V, i, load(work, at + hz.IN_LOG_V, i) + slope)
        for k in range(row.first_capture, row.last_capture):
            capture = plan.captures[k]
            site, at = (
                _rows_of(members[row.first_member + capture.member].site),
                _rows_of(capture.member),
            )
            hz.add_capture(
                form, settings[pairs[capture.pair].setting], capture, work, site, at, n, P > 0
            )
        for m in range(row.first_member, row.last_member if P else 0):
            c, site = pairs[members[m].pair].setting, _rows_of(members[m].site)
            source = _rows_of(m - row.first_member) + hz.IN_LOG_V
            for p in range(P):
                if hz.in_coefficient(plan.design, c, settings[c], p, work, site, source, n):
                    add(out, 1 + p, start, work, hz.SCRATCH, 1.0, n)
        for i in range(0, n, LANES):
            log, product = load(work, hz.LOG, i), load(work, hz.PRODUCT, i)
            if any_above(product, 1.0) or any_above(-product, -1.0):
                log += vm.log(product)
            store(out, 0, start + i, log)


@leaf
def _rows_of(member: int) -> int:
    return hz.FIRST_PAIR + hz.PAIR_ROWS * member
