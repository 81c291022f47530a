"""The probability of non-spatial histories, with an animal's random effect integrated out.

A *cell* is a distinct row of the design matrix. A *row* of the result is a history, given as its
captures and misses in each cell. `theta` holds the coefficients, then sigma for a normal effect or
(a, b) for a beta one.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from crmodels.kernels import vector_math as vm
from crmodels.kernels.compiled import (
    FLOAT,
    are_finite,
    as_arrays,
    cached_on_disk,
    inline,
    jit,
    leaf,
    record,
    table,
)
from crmodels.kernels.quadrature import NODE, RULE, beta_nodes, normal_nodes, softplus

LOGIT, PROBIT, CLOGLOG = range(3)
NO_EFFECT, NORMAL, BETA = range(3)
INTEGRATE, INTEGRATE_FINELY = range(2)

SETTINGS = record(link=int, effect=int, cells=int, coefficients=int, trials=float, curvature=float)
# A row with `complement` set is the chance of any history but its own, which has no captures.
ROW = record(start=int, stop=int, complement=int)
ENTRY = record(cell=int, captures=float, misses=float)

Terms = tuple[float, float, float, float]


@inline
def _logit(eta: float) -> Terms:
    """log p, log(1 - p) and their derivatives in the linear predictor."""
    small = vm.exp(-abs(eta))
    shared, larger = vm.log1p(small), 1 / (1 + small)
    p = larger if eta > 0 else small * larger
    q = small * larger if eta > 0 else larger
    return vm.at_most(eta, 0.0) - shared, vm.at_most(-eta, 0.0) - shared, q, -p


@inline
def _log_normal_cdf(x: float) -> float:
    if x > 0:
        return math.log1p(-math.erfc(x / math.sqrt(2)) / 2)
    if x > -35:
        return math.log(math.erfc(-x / math.sqrt(2)) / 2)
    r = 1 / (x * x)
    mills = 1 - r * (1 - 3 * r * (1 - 5 * r * (1 - 7 * r)))
    return -x * x / 2 + math.log(mills / (-x * math.sqrt(2 * math.pi)))


@jit
def _probit(eta: float) -> Terms:
    eta = vm.at_most(vm.at_least(eta, -1e4), 1e4)
    log_p, log_q = _log_normal_cdf(eta), _log_normal_cdf(-eta)
    log_density = -eta * eta / 2 - math.log(2 * math.pi) / 2
    return log_p, log_q, math.exp(log_density - log_p), -math.exp(log_density - log_q)


@inline
def _cloglog(eta: float) -> Terms:
    eta = vm.at_most(eta, 200.0)
    hazard = vm.exp(eta)
    ratio = -vm.expm1(-hazard) / hazard
    return eta + vm.log(ratio), -hazard, vm.exp(-vm.log(ratio) - hazard), -hazard


@leaf
def _fill_predictor(plan: np.ndarray, theta: np.ndarray, eta: np.ndarray) -> tuple[float, float]:
    """Each cell's linear predictor. Returns the least and the greatest."""
    design, least, most = table(plan, 1, FLOAT), np.inf, -np.inf
    P = table(plan, 0, SETTINGS)[0].coefficients
    for cell in range(eta.size):
        total = 0.0
        for j in range(P):
            total += design[cell * P + j] * theta[j]
        eta[cell], least, most = total, vm.at_most(least, total), vm.at_least(most, total)
    return least, most


def entry_for(link: int, effect: int) -> Callable:
    """The kernel for one link and one kind of effect."""

    @cached_on_disk
    def entry(sizes: Any, vector: Any, words: Any, state: Any, out: Any, slopes: Any) -> None:
        mode, theta, plan, _, values, jacobian = as_arrays(sizes, vector, words, state, out, slopes)
        if not are_finite(theta):
            return
        settings, fineness = table(plan, 0, SETTINGS)[0], 1.0 if mode == INTEGRATE else 2.5
        eta, P = np.empty(settings.cells), settings.coefficients
        least, most = _fill_predictor(plan, theta, eta)
        if effect == NORMAL:
            steepness = settings.trials * (1.0 if link == LOGIT else 1 + vm.at_least(-least, most))
            rules, ladder = table(plan, 4, RULE), table(plan, 5, NODE)
            nodes = normal_nodes(
                rules, ladder, theta[P], least, most, steepness, settings.curvature, fineness
            )
        elif effect == BETA:
            nodes = beta_nodes(theta[P], theta[P + 1], settings.curvature, fineness)
        else:
            nodes = np.empty((3, 1))
            nodes[0, 0] = nodes[1, 0] = nodes[2, 0] = 0.0
        Q = nodes.shape[1]
        links = np.empty((4 * eta.size, Q))
        for cell in range(eta.size):
            for q in range(Q):
                if link == LOGIT:
                    terms = _logit(eta[cell] + nodes[0, q])
                elif link == PROBIT:
                    terms = _probit(eta[cell] + nodes[0, q])
                else:
                    terms = _cloglog(eta[cell] + nodes[0, q])
                row = 4 * cell
                links[row, q], links[row + 1, q], links[row + 2, q], links[row + 3, q] = terms
        _integrate(plan, links, nodes, np.empty(Q), np.empty(Q), values, jacobian)

    return entry


@leaf
def _integrate(
    plan: np.ndarray,
    links: np.ndarray,
    nodes: np.ndarray,
    share: np.ndarray,
    pull: np.ndarray,
    values: np.ndarray,
    jacobian: np.ndarray,
) -> None:
    """`links` has each cell's `Terms` at each node.

    `share` is for each node's part of the integral, and `pull` for its slope in the log history.
    """
    settings, design = table(plan, 0, SETTINGS)[0], table(plan, 1, FLOAT)
    rows, entries = table(plan, 2, ROW), table(plan, 3, ENTRY)
    P, Q = settings.coefficients, nodes.shape[1]
    for r in range(rows.size):
        row = rows[r]
        for q in range(Q):
            share[q] = 0.0
        for e in range(row.start, row.stop):
            at, captures, misses = 4 * entries[e].cell, entries[e].captures, entries[e].misses
            for q in range(Q):
                share[q] += captures * links[at, q] + misses * links[at + 1, q]
        peak, total = 0.0, vm.TINY
        if row.complement:
            for q in range(Q):
                weight, none = vm.exp(nodes[1, q]), vm.expm1(share[q])
                pull[q] = -weight * vm.exp(share[q])
                share[q] = -weight * none
                total += share[q]
        elif Q == 1 and settings.effect == NO_EFFECT:
            peak, pull[0], total = share[0], 1.0, 1.0
        else:
            peak = -np.inf
            for q in range(Q):
                share[q] += nodes[1, q]
                peak = vm.at_least(share[q], peak)
            for q in range(Q):
                share[q] = pull[q] = vm.exp(share[q] - peak)
                total += share[q]
        values[r] = peak if total == 1 else peak + math.log(total)
        if jacobian.shape[0] == 0:
            continue
        for e in range(row.start, row.stop):
            cell, captures, misses = entries[e].cell, entries[e].captures, entries[e].misses
            in_eta = in_sigma = 0.0
            for q in range(Q):
                slope = pull[q] * (
                    captures * links[4 * cell + 2, q] + misses * links[4 * cell + 3, q]
                )
                in_eta += slope
                in_sigma += slope * nodes[2, q]
            for j in range(P):
                jacobian[r, j] += in_eta / total * design[cell * P + j]
            if settings.effect == NORMAL:
                jacobian[r, P] += in_sigma / total
        if settings.effect == BETA:
            for q in range(Q):
                jacobian[r, P] += share[q] / total * nodes[2, q]
                jacobian[r, P + 1] += share[q] / total * nodes[3, q]


@jit
def _log_conditional(
    settings: Any, entries: np.ndarray, eta: np.ndarray, theta: np.ndarray, effect: float
) -> tuple[float, float]:
    """The log density of an effect given a history, up to a constant, and its derivative."""
    P = settings.coefficients
    if settings.effect == NORMAL:
        scale, value, slope = theta[P], -effect * effect / 2, -effect
    else:
        _, _, q, minus_p = _logit(effect)
        value = -theta[P] * softplus(-effect) - theta[P + 1] * softplus(effect)
        scale, slope = 1.0, theta[P] * q + theta[P + 1] * minus_p
    for item in entries:
        shifted = eta[item.cell] + scale * effect
        if settings.link == LOGIT:
            terms = _logit(shifted)
        else:
            terms = _probit(shifted) if settings.link == PROBIT else _cloglog(shifted)
        value += item.captures * terms[0] + item.misses * terms[1]
        slope += scale * (item.captures * terms[2] + item.misses * terms[3])
    return value, slope


@jit
def _tangents(settings: Any, entries: np.ndarray, eta: np.ndarray, theta: np.ndarray) -> Terms:
    """Two tangents to the log conditional: where they cross, their height there, their slopes."""
    low, high = -1.0, 1.0
    while _log_conditional(settings, entries, eta, theta, low)[1] <= 0 and low > -1e12:
        low *= 2
    while _log_conditional(settings, entries, eta, theta, high)[1] >= 0 and high < 1e12:
        high *= 2
    width = high - low
    for _ in range(60):
        middle = (low + high) / 2
        if _log_conditional(settings, entries, eta, theta, middle)[1] > 0:
            low = middle
        else:
            high = middle
        if high - low < 1e-5 * min(width, 2.0):
            break
    top = _log_conditional(settings, entries, eta, theta, low)[0]
    # Any two points that straddle the mode give an envelope; a drop near one gives a tight one.
    down = up = high - low
    while top - _log_conditional(settings, entries, eta, theta, low - down)[0] < 0.4:
        down *= 1.5
    while top - _log_conditional(settings, entries, eta, theta, high + up)[0] < 0.4:
        up *= 1.5
    low, high = low - down, high + up
    left, rise = _log_conditional(settings, entries, eta, theta, low)
    right, fall = _log_conditional(settings, entries, eta, theta, high)
    cross = (right - left + rise * low - fall * high) / (rise - fall)
    return cross, left + rise * (cross - low), rise, fall


@cached_on_disk
def draw_effects(
    plan: np.ndarray, theta: np.ndarray, wanted: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Draw an effect exactly, given the history of each `wanted` row.

    The conditional is log-concave under all three links, so rejection from two tangents serves.
    """
    settings = table(plan, 0, SETTINGS)[0]
    rows, all_entries = table(plan, 2, ROW), table(plan, 3, ENTRY)
    eta = np.empty(settings.cells)
    _fill_predictor(plan, theta, eta)
    envelopes = np.full((len(rows), 4), np.nan)
    out = np.empty(wanted.size)
    for i in range(wanted.size):
        r = wanted[i]
        entries, tent = all_entries[rows[r].start : rows[r].stop], envelopes[r]
        if np.isnan(tent[0]):
            tent[0], tent[1], tent[2], tent[3] = _tangents(settings, entries, eta, theta)
        cross, height, rise, fall = tent[0], tent[1], tent[2], tent[3]
        for _ in range(100_000):
            drop = -math.log1p(-rng.random())
            out[i] = cross - drop / (rise if rng.random() * (rise - fall) < -fall else fall)
            value = _log_conditional(settings, entries, eta, theta, out[i])[0]
            if rng.random() < math.exp(value - height + drop):
                break
        else:
            raise FloatingPointError("An effect could not be drawn at these parameter values.")
    return out
