"""A Metropolis-Hastings move of each animal's effects.

Given the parameters, animals are independent under the model's own terms, so one call of the
likelihood serves all their proposals. Those that a user's terms involve are *tied*, and are
accepted one at a time with those terms. The rest are accepted together by them, so a tie that has
not been found costs mixing, and never the posterior.
"""

import math

import numpy as np

from crmodels.kernels.compiled import leaf
from crmodels.kernels.sweep import centres
from crmodels.kernels.sweep import laws as law
from crmodels.kernels.sweep import state as st
from crmodels.kernels.sweep.state import Chain, Laws, Places, Tuned

MOST_TIED = 200
"""About how many tied animals a move tries, since each costs a call of the user's terms."""


@leaf
def _pick(laws: Laws, stratum: int, skipped: int, is_near: bool, u: float) -> int:
    """A random column that this kind of move can change, or 0.

    `stratum` is left out. `skipped` is that of a centre's cell: negative unless the centre is
    continuous, when it stands for the two after it too.
    """
    picked, count = 0, 0
    for k in range(1, laws.columns.size):
        kind = laws.columns[k].kind
        if k == stratum or (is_near and kind >= law.DISCRETE_UNIFORM and k != abs(skipped)):
            continue
        if skipped > 0 and skipped < k <= skipped + 2:
            continue
        # One uniform number serves every choice, if the part of it that is left is stretched.
        count += 1
        if u * count < 1:
            picked, u = k, u * count
        else:
            u = (u * count - 1) / (count - 1)
    return picked


@leaf
def _change_stratum(
    laws: Laws, k: int, groups: int, row: np.ndarray, rng: np.random.Generator
) -> float:
    """Draw column `k` from its prior, and return the log ratio of the other effects' priors."""
    stratum, log_ratio = law.draw(laws, k, int(row[0]), rng), 0.0
    for other in range(1, row.size):
        if other != k:
            log_ratio += law.log_density(laws, other, groups + int(stratum), row[other])
            log_ratio -= law.log_density(laws, other, int(row[0]), row[other])
    if not log_ratio > -np.inf:
        return -np.inf
    row[0], row[k] = groups + stratum, stratum
    return log_ratio


@leaf
def _propose(
    chain: Chain, laws: Laws, places: Places, tuned: Tuned, is_near: bool, rng: np.random.Generator
) -> int:
    """Fill the trial rows, with their Hastings ratios and prior ratios, and return their number.

    `marks` gets the column that a random walk changed.
    """
    settings, rows, trial, count, tied = chain.settings[0], chain.rows, chain.trial, 0, 0
    centre = settings.centre if settings.is_continuous else -settings.centre
    for i in range(tuned.is_tied.size if settings.others_use_effects else 0):
        tied += tuned.is_tied[i]
    for i in range(rows.shape[0]):
        is_known = i < settings.n or tuned.is_tied[i] != 0
        if not (chain.z[i] or settings.others_use_effects) or (is_near and not is_known):
            continue
        if tied > MOST_TIED and tuned.is_tied[i] and rng.random() * tied > MOST_TIED:
            continue
        st.list_animal(rows, trial, chain.listed, i, count)
        log_ratio, case, k = 0.0, int(rows[i, 0]), 0
        is_seen = i < settings.n
        # A user's term on one effect would refuse every draw of them all, and so hold the others.
        if not (is_seen or is_near or (is_known and rng.random() < 0.75)):
            law.draw_unseen(laws, settings.stratum, settings.groups, trial, count, rng)
        else:
            fixed = settings.stratum if is_seen else 0
            k = _pick(laws, fixed, centre, is_near, rng.random())
            if k == 0:
                continue
            if k == settings.stratum:
                log_ratio = _change_stratum(laws, k, settings.groups, trial[count], rng)
            elif is_near or (k == settings.centre and is_seen and rng.random() < 0.75):
                # A few long steps cross what short ones cannot.
                scale = tuned.reach[i, k] * (1.0 if rng.random() < 0.9 else 5.0)
                if k == settings.centre:
                    scale, turned = (scale, -1) if is_near else (scale / 2, i)
                    log_ratio = centres.propose(
                        places, trial[count], k, settings.is_continuous, scale, turned, rng
                    )
                else:
                    trial[count, k] += scale * rng.standard_normal()
                log_ratio += law.log_density(laws, k, case, trial[count, k])
                log_ratio -= law.log_density(laws, k, case, rows[i, k])
                if not log_ratio > -np.inf:
                    trial[count, k], log_ratio = rows[i, k], -np.inf
            else:
                for own in range(k, k + (3 if k == centre else 1)):
                    trial[count, own] = law.draw(laws, own, case, rng)
        chain.log_ratios[count], chain.marks[count] = log_ratio, k if is_near else 0
        count += 1
    return count


@leaf
def _swap(rows: np.ndarray, trial: np.ndarray, i: int, j: int) -> None:
    for k in range(rows.shape[1]):
        rows[i, k], trial[j, k] = trial[j, k], rows[i, k]


@leaf
def _accept_by_others(
    chain: Chain, tuned: Tuned, count: int, before: float, rng: np.random.Generator
) -> None:
    """Hold the untied animals' moves to the user's terms, and then try each tied animal's.

    Before and after, a `log_ratio` of infinity marks a move that was made.
    """
    rows, trial, listed, log_ratios = chain.rows, chain.trial, chain.listed, chain.log_ratios
    now, is_tuning = st.log_others(chain), chain.settings[0].is_tuning
    if now != before and (is_tuning or not st.accepts(st.gain(now, before), rng)):
        for j in range(count):
            if log_ratios[j] == np.inf and not tuned.is_tied[listed[j]]:
                _swap(rows, trial, listed[j], j)
                log_ratios[j] = -np.inf
                if is_tuning:
                    left = st.log_others(chain)
                    tuned.is_tied[listed[j]], now = left != now, left
        now = before
    for j in range(count):
        if tuned.is_tied[listed[j]] and log_ratios[j] > -np.inf:
            _swap(rows, trial, listed[j], j)
            proposed = st.log_others(chain)
            if st.accepts(log_ratios[j] + st.gain(proposed, now), rng):
                log_ratios[j], now = np.inf, proposed
            else:
                _swap(rows, trial, listed[j], j)
                log_ratios[j] = -np.inf


@leaf
def move(
    chain: Chain, laws: Laws, places: Places, tuned: Tuned, is_near: bool, rng: np.random.Generator
) -> None:
    """Propose by a random walk if `is_near`, and else from the prior or by a turn."""
    settings, listed, log_ratios = chain.settings[0], chain.listed, chain.log_ratios
    count = _propose(chain, laws, places, tuned, is_near, rng)
    if count == 0:
        return
    st.try_animals(chain, count)
    before = st.log_others(chain) if settings.others_use_effects else 0.0
    for j in range(count):
        i = listed[j]
        if chain.z[i] and log_ratios[j] > -np.inf:
            log_ratios[j] += st.gain(chain.results[j], chain.log_likelihood[i])
        if not tuned.is_tied[i]:
            log_ratios[j] = np.inf if st.accepts(log_ratios[j], rng) else -np.inf
            if log_ratios[j] > 0:
                _swap(chain.rows, chain.trial, i, j)
    if settings.others_use_effects:
        _accept_by_others(chain, tuned, count, before, rng)
    rate = st.learning_rate(tuned)
    longer, shorter = math.exp(0.62 * rate), math.exp(-0.38 * rate)
    for j in range(count):
        is_made = log_ratios[j] == np.inf
        if is_made:
            chain.log_likelihood[listed[j]] = chain.results[j]
        if settings.is_tuning and chain.marks[j]:
            tuned.reach[listed[j], chain.marks[j]] *= longer if is_made else shorter
        chain.tallies[st.IN_EFFECTS, 0] += is_made
    chain.tallies[st.IN_EFFECTS, 1] += count
