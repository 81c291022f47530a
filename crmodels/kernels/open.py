"""The probability of histories in an open population: a hidden Markov model over periods.

An animal that is alive is in one of K states. In a period it is caught, or not, on each occasion;
it then survives by the state that it leaves, and moves. A capture reveals the state, so the chain
starts afresh there: each stretch between captures is a factor, and no other scaling is needed.

A *cell* is a row of a sparse design, whose product with `theta` is a logit. A *history* names the
cells that apply to it, and may add one cell of its own to all of its logits of survival, and one to
those of capture. A *row* asks for one probability of a history.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from crmodels.kernels import vector_math as vm
from crmodels.kernels.compiled import (
    FLOAT,
    INT,
    are_finite,
    as_arrays,
    cached_on_disk,
    inline,
    leaf,
    record,
    table,
)

LOG_PROBABILITY, FATES, LIVES = range(3)
SETTINGS_AT, CELLS_AT, ITEMS_AT, BOUNDS_AT, HISTORIES_AT = range(5)
SEEN_AT, TRIALS_AT, SURVIVAL_AT, MOVES_AT = range(5, 9)

# The cells from `moves` on are matrices of K x K multinomial logits.
SETTINGS = record(periods=int, occasions=int, states=int, moves=int)
# A cell's chance is its inverse logit to the `power`, which for survival is the interval's length.
CELL = record(start=int, stop=int, power=float)
ITEM = record(column=int, value=float)
# Periods: of the first capture (or the last period), of the last capture (or -1), and of its end.
# `pattern` is its row in the tables of states and cells.
HISTORY = record(pattern=int, first=int, last=int, stop=int, own_phi=int, own_p=int)
# The animal is there in period `start`; or, unless `entry` is -1, it enters with the log
# probabilities at theta[entry:]. With `complement`, the row is any history but its own, which has
# no capture. Rows that are `pooled` add up in output 0, and each other has an output to itself.
ROW = record(history=int, start=int, entry=int, complement=int, pooled=int, output=int, count=float)

_ETA, _ODDS, _CHANCE, _REST, _SLOPE, _PULL = range(6)
_MISSED, _SURVIVES, _RISE, _ONWARD, _AFTER, _FROM_HERE = range(6)
_FLOOR, _RESCALED = 1e-250, 1e-30


@inline
def _chance(eta: float, odds: float, power: float) -> tuple[float, float, float]:
    """expit(eta) to the power, one less that, and its derivative."""
    miss = 1 / (1 + odds)
    if power == 1:
        return odds * miss, miss, odds * miss * miss
    log_chance = power * (vm.at_most(eta, 0.0) - vm.log1p(vm.exp(-abs(eta))))
    chance = vm.exp(log_chance)
    return chance, -vm.expm1(log_chance), power * chance * miss


@leaf
def _fill_cells(plan: np.ndarray, theta: np.ndarray, at: np.ndarray) -> None:
    settings, cells = table(plan, SETTINGS_AT, SETTINGS)[0], table(plan, CELLS_AT, CELL)
    items, K = table(plan, ITEMS_AT, ITEM), settings.states
    for c in range(cells.size):
        eta = 0.0
        for i in range(cells[c].start, cells[c].stop):
            eta += items[i].value * theta[items[i].column]
        odds = vm.exp(vm.at_most(vm.at_least(eta, -300.0), 300.0))
        at[c, _ETA], at[c, _ODDS], at[c, _PULL] = eta, odds, 0.0
        at[c, _CHANCE], at[c, _REST], at[c, _SLOPE] = _chance(eta, odds, cells[c].power)
    for c in range(settings.moves, cells.size, K):
        total = 0.0
        for m in range(K):
            total += at[c + m, _ODDS]
        for m in range(K):
            at[c + m, _CHANCE] = at[c + m, _ODDS] / total


@leaf
def _backward(
    plan: np.ndarray,
    states: int | None,
    row: Any,
    b: np.ndarray,
    at: np.ndarray,
    work: np.ndarray,
    residual: np.ndarray,
) -> tuple[float, float]:
    """A row's log probability, and its factor for the time up to the first capture.

    For each period and state, `work` gets the chance of the data from there to the next capture:
    from the period's start (_FROM_HERE), from its end (_AFTER), and given survival (_ONWARD).
    `residual` gets each trial's outcome less its chance. `states` is None for one, which then
    compiles without the loops over them.
    """
    settings, cells = table(plan, SETTINGS_AT, SETTINGS)[0], table(plan, CELLS_AT, CELL)
    history, bounds = table(plan, HISTORIES_AT, HISTORY)[row.history], table(plan, BOUNDS_AT, INT)
    J, T, h = settings.periods, settings.occasions, history.pattern
    K = 1 if states is None else states
    seen, moves = table(plan, SEEN_AT, INT), table(plan, MOVES_AT, INT)
    trials, survival = table(plan, TRIALS_AT, INT), table(plan, SURVIVAL_AT, INT)
    own_p, own_phi, log_total, total = history.own_p, history.own_phi, 0.0, 1.0
    known, s, dies, rise = -1, 0.0, 0.0, 0.0
    for j in range(history.stop, row.start - 1, -1):
        state = seen[h * J + j]
        for k in range(K):
            if state >= 0 and k != state:
                work[j, k, _FROM_HERE] = 0.0
                continue
            missed, caught = 1.0, 0.0
            for t in range(bounds[j], bounds[j + 1]):
                trial = trials[(h * T + t) * K + k]
                if trial < 0:
                    continue
                cell, is_capture = trial >> 1, trial & 1
                p, q = at[cell, _CHANCE], at[cell, _REST]
                if own_p >= 0:
                    p, q, _ = _chance(0.0, at[cell, _ODDS] * at[own_p, _ODDS], 1.0)
                residual[t, k] = q if is_capture else -p
                if state < 0:
                    missed, caught = missed * q, caught + missed * p
                    continue
                total *= p if is_capture else q
                if total < _RESCALED:
                    log_total, total = log_total + math.log(total), 1.0
            after = 1.0 - row.complement
            if j < history.stop:
                cell = survival[(h * (J - 1) + j) * K + k]
                if own_phi < 0:
                    s, dies, rise = at[cell, _CHANCE], at[cell, _REST], at[cell, _SLOPE]
                elif cell != known:
                    known, eta = cell, at[cell, _ETA] + at[own_phi, _ETA]
                    odds = at[cell, _ODDS] * at[own_phi, _ODDS]
                    s, dies, rise = _chance(eta, odds, cells[cell].power)
                onward = work[j + 1, 0, _FROM_HERE]
                if K > 1:
                    onward, matrix = 0.0, moves[h * (J - 1) + j] + k * K
                    for m in range(K):
                        onward += at[matrix + m, _CHANCE] * work[j + 1, m, _FROM_HERE]
                may_die = after if j >= history.last else 0.0
                after = vm.at_least(s * onward + may_die * dies, _FLOOR)
                work[j, k, _SURVIVES], work[j, k, _ONWARD] = s, onward
                work[j, k, _RISE] = rise * (onward - may_die)
            work[j, k, _MISSED], work[j, k, _AFTER] = missed, after
            if state < 0:
                work[j, k, _FROM_HERE] = missed * after + row.complement * caught
                continue
            work[j, k, _FROM_HERE], total = 1.0, total * after
            if total < _RESCALED:
                log_total, total = log_total + math.log(total), 1.0
    before = work[row.start, max(seen[h * J + row.start], 0), _FROM_HERE]
    if row.entry >= 0:
        before = 0.0
        for j in range(history.first + 1):
            before += b[row.entry + j] * work[j, 0, _FROM_HERE]
    before = vm.at_least(before, _FLOOR)
    return log_total + math.log(total * before), before


@leaf
def _spread(plan: np.ndarray, cell: int, slope: float, jacobian: np.ndarray, output: int) -> None:
    """Add a slope in a cell's logit to an output's gradient."""
    own, items = table(plan, CELLS_AT, CELL)[cell], table(plan, ITEMS_AT, ITEM)
    for i in range(own.start, own.stop):
        jacobian[output, items[i].column] += slope * items[i].value


@leaf
def _forward(
    plan: np.ndarray,
    states: int | None,
    row: Any,
    before: float,
    b: np.ndarray,
    at: np.ndarray,
    work: np.ndarray,
    residual: np.ndarray,
    there: np.ndarray,
    jacobian: np.ndarray,
) -> None:
    """The gradient. `there` times _FROM_HERE is the expected count of animals in a state."""
    settings = table(plan, SETTINGS_AT, SETTINGS)[0]
    history, bounds = table(plan, HISTORIES_AT, HISTORY)[row.history], table(plan, BOUNDS_AT, INT)
    J, T, h = settings.periods, settings.occasions, history.pattern
    K = 1 if states is None else states
    seen, moves = table(plan, SEEN_AT, INT), table(plan, MOVES_AT, INT)
    trials, survival = table(plan, TRIALS_AT, INT), table(plan, SURVIVAL_AT, INT)
    in_p = in_phi = 0.0

    def pull(cell: int, slope: float) -> None:
        if row.pooled:
            at[cell, _PULL] += slope
        else:
            _spread(plan, cell, slope, jacobian, row.output)

    for k in range(K):
        there[row.start, k] = row.count / before if k == 0 and row.entry < 0 else 0.0
    for j in range(row.start, history.stop + 1):
        state = seen[h * J + j]
        if row.entry >= 0 and j <= history.first:
            entering = row.count * b[row.entry + j] / before
            there[j, 0] += entering
            jacobian[row.output, row.entry + j] += entering * work[j, 0, _FROM_HERE]
        for m in range(K):
            there[j + 1, m] = 0.0
        for k in range(K):
            if state >= 0 and k != state:
                continue
            after = work[j, k, _AFTER]
            leaving = row.count / after if state >= 0 else there[j, k] * work[j, k, _MISSED]
            exposed = leaving * (after - row.complement)
            for t in range(bounds[j], bounds[j + 1]):
                trial = trials[(h * T + t) * K + k]
                if trial >= 0:
                    pull(trial >> 1, exposed * residual[t, k])
                    in_p += exposed * residual[t, k]
            if j == history.stop:
                continue
            pull(survival[(h * (J - 1) + j) * K + k], leaving * work[j, k, _RISE])
            in_phi += leaving * work[j, k, _RISE]
            surviving = leaving * work[j, k, _SURVIVES]
            if K == 1:
                there[j + 1, 0] = surviving
                continue
            matrix = moves[h * (J - 1) + j] + k * K
            for m in range(K):
                moving = surviving * at[matrix + m, _CHANCE]
                there[j + 1, m] += moving
                pull(matrix + m, moving * (work[j + 1, m, _FROM_HERE] - work[j, k, _ONWARD]))
    if history.own_p >= 0:
        pull(history.own_p, in_p)
    if history.own_phi >= 0:
        pull(history.own_phi, in_phi)


@leaf
def _fates(plan: np.ndarray, row: Any, b: Any, work: np.ndarray, values: Any, at: int) -> None:
    """For a history of one state, write two numbers for each period from values[at] on.

    First come the weights of entry in each, then the chances that an animal which is there in it
    is gone by the next.
    """
    history, J = table(plan, HISTORIES_AT, HISTORY)[row.history], work.shape[0]
    for j in range(history.first + 1):
        values[at + j] = b[row.entry + j] * work[j, 0, _FROM_HERE]
    for j in range(max(history.last, 0), history.stop):
        stays = work[j, 0, _SURVIVES] * work[j, 0, _ONWARD] / work[j, 0, _AFTER]
        values[at + J + j] = vm.at_least(1 - stays, 0.0)
    values[at + J + history.stop] = 1.0


@leaf
def _live(
    plan: np.ndarray, row: Any, before: float, b: Any, work: Any, uniform: Any, values: Any
) -> None:
    """Draw the first and last periods of a row's animals, which were seen, by inversion.

    `values` counts them, as (output, first or last, period). `uniform` has two numbers an animal.
    """
    history, J = table(plan, HISTORIES_AT, HISTORY)[row.history], work.shape[0]
    for animal in range(int(row.count)):
        j, left = history.first, uniform[2 * animal] * before
        while j > 0:
            left -= b[row.entry + j] * work[j, 0, _FROM_HERE]
            if left < 0:
                break
            j -= 1
        values[2 * row.output * J + j] += 1
        j, stays = history.last, 1.0
        while j < history.stop:
            stays *= work[j, 0, _SURVIVES] * work[j, 0, _ONWARD] / work[j, 0, _AFTER]
            if stays <= uniform[2 * animal + 1]:
                break
            j += 1
        values[(2 * row.output + 1) * J + j] += 1


def entry_for(has_states: int) -> Callable:
    """The kernel for one state or for several.

    Under FATES each row gives its log probability, and then the results of `_fates`. Under LIVES
    the rows are followed by the uniform numbers for `_live`.
    """

    @cached_on_disk
    def entry(sizes: Any, vector: Any, words: Any, asked: Any, out: Any, slopes: Any) -> None:
        mode, theta, plan, state, values, jacobian = as_arrays(
            sizes, vector, words, asked, out, slopes
        )
        if not are_finite(theta):
            return
        settings, rows = table(plan, SETTINGS_AT, SETTINGS)[0], table(state, 0, ROW)
        J, K, cells = settings.periods, settings.states, table(plan, CELLS_AT, CELL).size
        at, b = np.empty((cells, 6)), np.empty(theta.size)
        work, there = np.empty((J, K, 6)), np.empty((J + 1, K))
        residual = np.empty((settings.occasions, K))
        for i in range(theta.size):
            b[i] = vm.exp(theta[i])
        for i in range(values.size):
            values[i] = 0.0
        _fill_cells(plan, theta, at)
        used = 0
        for r in range(rows.size):
            row = rows[r]
            if has_states:
                log_probability, before = _backward(plan, K, row, b, at, work, residual)
            else:
                log_probability, before = _backward(plan, None, row, b, at, work, residual)
            if mode == LIVES:
                _live(plan, row, before, b, work, table(state, 1, FLOAT)[used:], values)
                used += 2 * int(row.count)
                continue
            if mode == FATES:
                values[r * (2 * J + 1)] = log_probability
                _fates(plan, row, b, work, values, r * (2 * J + 1) + 1)
                continue
            values[row.output] += row.count * log_probability
            if jacobian.shape[0] == 0:
                continue
            if has_states:
                _forward(plan, K, row, before, b, at, work, residual, there, jacobian)
            else:
                _forward(plan, None, row, before, b, at, work, residual, there, jacobian)
        for cell in range(cells if jacobian.shape[0] else 0):
            _spread(plan, cell, at[cell, _PULL], jacobian, 0)

    return entry
