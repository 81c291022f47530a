"""Add and subtract animals, with the parameters that can follow N at no cost.

More animals leave the same records if each leaves fewer. Every rate shares one level, so a change
of that alone costs no animal's rates; nor does a change of psi, or of the mean of N. Those move
with N along a *ladder*, `start + shift x log N`. It is a change of coordinates whose Jacobian is
one, so any shift is exact, and tuning picks that of the posterior's own regression.

Proposals keep their heading until one is refused, and then turn (Gustafson 1998). The posterior is
the same as if each tossed a coin, and N travels further.

It travels further still because a run of proposals shares one uniform number u, which an accepted
move divides by its ratio (Neal 2020). That leaves u uniform and the posterior as it was, and
refusals come together, with long runs between them. `slack` is -log u.
"""

import math

import numpy as np

from crmodels.kernels.compiled import inline_leaf, leaf
from crmodels.kernels.joint import rates as rt
from crmodels.kernels.joint.plan import Plan
from crmodels.kernels.joint.rates import Work
from crmodels.kernels.sweep import laws as law
from crmodels.kernels.sweep import state as st
from crmodels.kernels.sweep.state import Chain, Laws

_HELD = 24  # proposals for each u; more would hold the posterior density too nearly constant


@inline_leaf
def _stand(chain: Chain, start: np.ndarray, shift: np.ndarray, first: int, N: int) -> None:
    """Put the parameters on the rung of N."""
    height = math.log(N / first)
    for k in range(shift.size):
        chain.x[k] = start[k] + shift[k] * height
    chain.x[chain.settings[0].shared] = N


@leaf
def move(
    chain: Chain,
    laws: Laws,
    plan: Plan,
    work: Work,
    shift: np.ndarray,
    proposals: int,
    rng: np.random.Generator,
) -> None:
    """`listed` holds the known animals, then the other real ones, then the rest."""
    settings, status, listed, rows = chain.settings[0], work.status[0], chain.listed, chain.rows
    N = first = low = high = int(chain.x[settings.shared])
    n, rungs, start = settings.n, work.rungs, work.kept
    none = np.int64(rt.NONE)
    st.copy(chain.x, start, shift.size)
    st.try_sizes(chain, N, N)
    rungs[N, 0], rungs[N, 1] = chain.by_size[0], chain.by_size[1]
    others = st.log_others(chain)
    heading = 1 if rng.random() < 0.5 else -1
    slack = 0.0
    for turn in range(proposals):
        if turn % _HELD == 0:
            slack = -math.log(1 - rng.random())
        sign, heading = heading, -heading
        after = N + sign
        chain.tallies[st.IN_COUNT, 1] += 1
        if not max(n, 1) <= after <= listed.size:
            continue
        if not low <= after <= high:  # each rung's terms are found once
            _stand(chain, start, shift, first, after)
            st.try_sizes(chain, after, after)
            rungs[after, 0], rungs[after, 1] = chain.by_size[0], chain.by_size[1]
            low, high = min(low, after), max(high, after)
        if not rungs[after, 0] > -np.inf:
            continue
        border = min(N, after)
        place = border + sign * int(rng.random() * (listed.size - N if sign > 0 else N - n))
        i = listed[place]
        if sign > 0:
            if not settings.others_use_effects:
                law.draw_unseen(laws, settings.stratum, settings.groups, rows, i, rng)
            rt.locate(plan, work, rows[i], rt.KEPT + i)
            rt.keep(work, i, rt.weigh(plan, work, rt.KEPT + i))
        share = rt.kept_share(work, i)
        less, more = (none, rt.KEPT + i) if sign > 0 else (rt.KEPT + i, none)
        exposure = status.exposure + sign * share.exposure

        log_ratio = st.gain(rungs[after, 0], rungs[N, 0])
        log_ratio += rungs[N, 1] * status.exposure - rungs[after, 1] * exposure
        log_ratio += sign * share.own + rt.log_ratio(plan, work, share.block, less, more)
        stratum = share.block // 2
        odds = (border + 1) / (border + 1 - n)  # equations (8) and (9)
        odds *= rt.joining(plan, stratum, work.sizes[stratum] + (sign > 0))
        log_ratio += sign * math.log(odds)
        if not slack + log_ratio > 0:
            continue
        chain.z[i] += sign
        if settings.has_others:
            _stand(chain, start, shift, first, after)
            proposed = st.log_others(chain)
            if not st.accepts(st.gain(proposed, others), rng):
                chain.z[i] -= sign
                continue
            others = proposed
        rt.exchange(plan, work, share.block, less, more)
        listed[place], listed[border] = listed[border], i
        work.sizes[stratum] += sign
        N, status.exposure, heading, slack = after, exposure, sign, slack + log_ratio
        chain.tallies[st.IN_COUNT, 0] += 1
    _stand(chain, start, shift, first, N)
    status.level = rungs[N, 1]
