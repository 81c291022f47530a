"""Each formulation's update of N and z, at a cost that follows N and not M.

N moves within a window that is placed at random about it. Only a *pool* of the unreal animals can
become real, so only those need effects and a likelihood. Both are auxiliary variables, drawn given
the state, and the update given them is the paper's own.
"""

import math

import numpy as np

from crmodels.kernels.add_subtract import switch
from crmodels.kernels.compiled import leaf
from crmodels.kernels.sweep import laws as law
from crmodels.kernels.sweep import state as st
from crmodels.kernels.sweep.state import Chain, Laws, Tuned

WIDEST = 20_000
"""The most values of N in a window."""


@leaf
def _weigh(chain: Chain, laws: Laws, start: int, stop: int, rng: np.random.Generator) -> None:
    """Give the unreal animals `listed[start:stop]` their effects and their likelihood."""
    settings, listed = chain.settings[0], chain.listed
    for j in range(start, stop):
        if not settings.others_use_effects:
            law.draw_unseen(laws, settings.stratum, settings.groups, chain.rows, listed[j], rng)
        st.copy(chain.rows[listed[j]], chain.trial[j - start], chain.rows.shape[1])
    st.try_animals(chain, stop - start)
    for j in range(start, stop):
        value = chain.results[j - start]
        chain.log_likelihood[listed[j]] = value if value > -np.inf else -np.inf


@leaf
def _membership(chain: Chain, laws: Laws, share: float, N: int, rng: np.random.Generator) -> int:
    """Gibbs draws of z for the pool, whose size is returned. `marks` gets their new z.

    An unreal animal joins with `chance` times a real one's probability, which divides its odds.
    """
    z, listed, count = chain.z, chain.listed, 0
    st.try_sizes(chain, N, N + 1)
    log_odds = chain.by_size[1] - chain.by_size[0]
    chance = min(1.0, max(2 * math.exp(log_odds), 1e-3))
    for i in range(chain.settings[0].n, z.size):
        if z[i] and (share == 1 or rng.random() < share):
            listed[count] = i
            count += 1
    real, i, per_slot = count, chain.settings[0].n - 1, -math.log1p(-share * chance)
    while True:
        i += 1 + int(min(-math.log(1 - rng.random()) / per_slot, 1e15))  # a geometric gap
        if i >= z.size:
            break
        if not z[i]:
            listed[count] = i
            count += 1
    _weigh(chain, laws, real, count, rng)
    log_odds -= math.log(chance)
    for j in range(count):
        against = math.exp(-log_odds - chain.log_likelihood[listed[j]])
        chain.marks[j] = rng.random() * (1 + against) < 1
    return count


@leaf
def _draw_size(chain: Chain, count: int, rng: np.random.Generator) -> int:
    """An index into `by_size`, by those log weights."""
    weights, peak, total = chain.by_size, -np.inf, 0.0
    for j in range(count):
        peak = weights[j] if weights[j] > peak else peak
    for j in range(count):
        total += math.exp(weights[j] - peak) if weights[j] > -np.inf else 0.0
        weights[j] = total
    j, wanted = 0, rng.random() * total
    while j < count - 1 and weights[j] <= wanted:
        j += 1
    return j


@leaf
def _ordered(
    chain: Chain, laws: Laws, N: int, low: int, high: int, rng: np.random.Generator
) -> int:
    """A Gibbs draw of N given the effects of the animals in the window."""
    for j in range(high - low):
        chain.listed[j] = low + j
    _weigh(chain, laws, N - low, high - low, rng)
    total = 0.0
    for j in range(high - low):
        total += chain.log_likelihood[low + j]
        chain.by_size[j + 1] += total
    real = _draw_size(chain, high - low + 1, rng)
    for j in range(high - low):
        chain.marks[j] = j < real
    return high - low


@leaf
def _add_subtract(
    chain: Chain, laws: Laws, tuned: Tuned, N: int, low: int, high: int, rng: np.random.Generator
) -> int:
    """The paper's proposals, in a super-population of `high` of the M animals.

    That is a random set which holds the real ones, and given it [z | N] is again equation (3).
    """
    settings, z, listed, numbers = chain.settings[0], chain.z, chain.listed, tuned.numbers[0]
    real, unreal = 0, N - settings.n
    for i in range(settings.n, z.size):
        listed[real if z[i] else unreal] = i
        real, unreal = (real + 1, unreal) if z[i] else (real, unreal + 1)
    count = high - settings.n
    for j in range(real, count):
        other = j + int(rng.random() * (unreal - j))
        listed[j], listed[other] = listed[other], listed[j]
    _weigh(chain, laws, real, count, rng)
    proposals = settings.proposals or 4 * _width(tuned)
    tables = chain.log_likelihood, chain.by_size, low
    batch = int(numbers.batch + 0.5)
    real, accepted = switch(
        listed[:count], real, settings.n, tables, settings.choose, batch, proposals, rng
    )
    for j in range(count):
        chain.marks[j] = j < real
    chain.tallies[st.IN_COUNT, 0] += accepted / proposals - 1
    if settings.is_tuning and settings.has_batches:
        change = math.exp((accepted / proposals - 0.35) * 2 * st.learning_rate(tuned))
        numbers.batch = min(max(numbers.batch * change, 1.0), z.size)
    return count


@leaf
def _width(tuned: Tuned) -> int:
    numbers = tuned.numbers[0]
    return int(min(2 + numbers.share * (16 + 8 * math.sqrt(numbers.jump)), WIDEST))


@leaf
def _exchange(chain: Chain, count: int) -> float:
    """Swap the pool's z with `marks`, and return the change in their sum."""
    change = 0.0
    for j in range(count):
        i = chain.listed[j]
        change += chain.marks[j] - chain.z[i]
        chain.z[i], chain.marks[j] = chain.marks[j], int(chain.z[i])
    return change


@leaf
def move(chain: Chain, laws: Laws, tuned: Tuned, rng: np.random.Generator) -> None:
    """One update, which a user's terms on N or z then accept or reject whole."""
    settings, numbers, x = chain.settings[0], tuned.numbers[0], chain.x
    N, change, count, rate = int(x[settings.shared]), 0.0, 0, chain.tallies[st.IN_COUNT, 0]
    if settings.count == st.MEMBERSHIP:
        count = _membership(chain, laws, numbers.share, N, rng)
    else:
        start = N - int(rng.random() * _width(tuned))
        low, high = max(start, settings.n), min(start + _width(tuned) - 1, settings.most)
        st.try_sizes(chain, low, high)
        if not chain.by_size[N - low] > -np.inf:
            return
        if settings.count == st.EXPLICIT:
            change = float(low + _draw_size(chain, high - low + 1, rng) - N)
        elif settings.count == st.ORDERED:
            count = _ordered(chain, laws, N, low, high, rng)
        else:
            count = _add_subtract(chain, laws, tuned, N, low, high, rng)
    before = st.log_others(chain) if settings.others_use_count else 0.0
    change += _exchange(chain, count)
    x[settings.shared] = N + change
    is_made = not settings.others_use_count or st.accepts(
        st.gain(st.log_others(chain), before), rng
    )
    if not is_made:
        _exchange(chain, count)
        x[settings.shared], change = N, 0.0
    chain.tallies[st.IN_COUNT, 0] = chain.tallies[st.IN_COUNT, 0] + 1 if is_made else rate
    chain.tallies[st.IN_COUNT, 1] += 1
    if settings.is_tuning:
        step = st.learning_rate(tuned)
        numbers.jump += step * (change * change - numbers.jump) / 2
        numbers.share = min(max(numbers.share * math.exp((is_made - 0.5) * step), 1e-6), 1.0)
