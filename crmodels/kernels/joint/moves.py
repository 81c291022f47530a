"""Metropolis-Hastings moves of one animal's effects, each at the cost of that animal's rates.

A move that the model's own terms accept must then be accepted by any that a user has added.
"""

import math

import numpy as np

from crmodels.kernels.compiled import inline_leaf, leaf
from crmodels.kernels.joint import rates as rt
from crmodels.kernels.joint.plan import Plan
from crmodels.kernels.joint.rates import Share, Work
from crmodels.kernels.sweep import centres
from crmodels.kernels.sweep import laws as law
from crmodels.kernels.sweep import state as st
from crmodels.kernels.sweep.state import Chain, Laws, Places

WALK, LEAP, RELABEL = range(3)


@inline_leaf
def _propose(
    chain: Chain,
    laws: Laws,
    places: Places,
    plan: Plan,
    work: Work,
    i: int,
    how: int,
    rng: np.random.Generator,
) -> float:
    """Change the first trial row, and return the log of its Hastings ratio times its prior's."""
    settings, status, row = chain.settings[0], work.status[0], chain.trial[0]
    case, k = int(row[0]), settings.centre
    weight = plan.cases[case].weight
    if how == RELABEL:
        for column in (status.category, status.marked):
            if column:
                row[column] = law.draw(laws, column, case, rng)
        return 0.0
    if how == LEAP and (weight == 0 or rng.random() < 0.25):
        stratum = settings.stratum if i >= settings.n else 0
        for column in range(1, row.size):
            if column != settings.stratum or stratum:
                row[column] = law.draw(laws, column, int(row[0]), rng)
            if column == stratum:
                row[0] = settings.groups + row[column]
        return 0.0
    # Steps of many lengths serve an animal that many records hold, and one that none do.
    cell = plan.strata[plan.cases[case].stratum]
    precision = work.curves[rt.SCALE, rt.first_column(plan, work, row)] * cell.width * cell.height
    scale = 3 * math.exp(-3 * rng.random() ** 2) / math.sqrt(precision * (weight + 4))
    before = law.log_density(laws, k, case, row[k])
    turned = i if how == LEAP else -1
    log_ratio = centres.propose(places, row, k, settings.is_continuous, scale, turned, rng)
    return log_ratio + law.log_density(laws, k, case, row[k]) - before


@inline_leaf
def _log_change(plan: Plan, work: Work, old: Share, new: Share, less: int, more: int) -> float:
    change = new.own - old.own - work.status[0].level * (new.exposure - old.exposure)
    none = np.int64(rt.NONE)
    if new.block == old.block:
        return change + rt.log_ratio(plan, work, old.block, less, more)
    change += rt.log_ratio(plan, work, old.block, less, none)
    change += rt.log_ratio(plan, work, new.block, none, more)
    if new.block // 2 != old.block // 2:
        change -= math.log(rt.joining(plan, old.block // 2, work.sizes[old.block // 2]))
        change += math.log(rt.joining(plan, new.block // 2, work.sizes[new.block // 2] + 1))
    return change


@inline_leaf
def _take(chain: Chain, work: Work, i: int, others: float, rng: np.random.Generator) -> float:
    """Give animal `i` the trial row and return the user's terms, or NaN if those refuse it."""
    row, width = chain.rows[i], chain.rows.shape[1]
    st.copy(row, work.kept, width)
    st.copy(chain.trial[0], row, width)
    if not chain.settings[0].others_use_effects:
        return others
    proposed = st.log_others(chain)
    if st.accepts(st.gain(proposed, others), rng):
        return proposed
    st.copy(work.kept, row, width)
    return np.nan


@inline_leaf
def _turns(chain: Chain, plan: Plan, i: int, u: float) -> tuple[int, int]:
    """How often an animal walks and leaps. That must not depend on anything that they change."""
    settings = chain.settings[0]
    if i >= settings.n and not settings.others_use_effects:
        return int(u < 0.4), 0  # it leaps by being subtracted here and added there
    if i < settings.n and plan.cases[int(chain.rows[i, 0])].weight == 0:
        return int(u < 0.3), 2  # nothing places it, and N follows its exposure
    return int(u < 0.6), int(u >= 0.6)


@leaf
def move(
    chain: Chain, laws: Laws, places: Places, plan: Plan, work: Work, rng: np.random.Generator
) -> None:
    """Every real animal, and the others too if a user's terms involve their effects."""
    settings, status, trial = chain.settings[0], work.status[0], chain.trial[0]
    more, none = np.int64(rt.TRIAL), np.int64(rt.NONE)
    others = st.log_others(chain) if settings.others_use_effects else 0.0
    # By slot, since the order of the real ones in `listed` is no part of the state.
    for i in range(chain.z.size):
        is_real = chain.z[i] == 1
        if not (is_real or settings.others_use_effects):
            continue
        old = new = rt.kept_share(work, i)
        less = rt.KEPT + i
        walks, leaps = _turns(chain, plan, i, rng.random())
        for turn in range(walks + leaps + (1 if status.category or status.marked else 0)):
            how = WALK if turn < walks else LEAP if turn < walks + leaps else RELABEL
            st.copy(chain.rows[i], trial, trial.size)
            log_ratio = _propose(chain, laws, places, plan, work, i, how, rng)
            chain.tallies[st.IN_EFFECTS, 1] += 1
            if is_real and log_ratio > -np.inf:
                rt.locate(plan, work, trial, more)
                new = rt.weigh(plan, work, more)
                log_ratio += _log_change(plan, work, old, new, less, more)
            if not st.accepts(log_ratio, rng):
                continue
            taken = _take(chain, work, i, others, rng)
            if math.isnan(taken):
                continue
            chain.tallies[st.IN_EFFECTS, 0] += 1
            others = taken
            if is_real:
                if new.block != old.block:
                    rt.exchange(plan, work, old.block, less, none)
                rt.exchange(plan, work, new.block, less if new.block == old.block else none, more)
                work.sizes[old.block // 2] -= 1
                work.sizes[new.block // 2] += 1
                status.exposure += new.exposure - old.exposure
                rt.keep_trial(plan, work, i, new)
                old = new
