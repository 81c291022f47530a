"""A search for the log-linear models that the data support best."""

from collections.abc import Iterator, Set

import numpy as np
from scipy.special import softmax

from crmodels.contingency.loglinear import LogLinear, hierarchy, within

MOST_LISTS = 10
_WINDOW = np.log(200)  # a model that is so much worse than the best leads nowhere
_MOST_MODELS, _MOST_WORK = 600, 3e8


def leading_loglinear(table: np.ndarray) -> tuple[list[LogLinear], np.ndarray]:
    """The models that were visited, best first, and their probabilities among those.

    It starts from independence and from all pairs, and then adds a term to, or drops one from, the
    best model that it has not yet left. All hierarchical models are equally likely beforehand.
    """
    lists = table.shape[1].bit_length() - 1
    pairs = [1 << i | 1 << j for j in range(lists) for i in range(j)] if lists > 2 else []
    found = {terms: LogLinear(table, terms) for terms in (frozenset(), hierarchy(pairs))}
    held = hierarchy(np.flatnonzero(table.sum(axis=0)).tolist()) | {1 << j for j in range(lists)}
    width = lists + len(pairs) // 2
    work = table.size * width**2 + (len(table) * lists) ** 3 / 3
    most, left = np.clip(_MOST_WORK / work, 2 * len(pairs), _MOST_MODELS), set()
    while len(found) < most:
        ranked = sorted(found, key=lambda terms: -found[terms].mode.log_evidence)
        best = next((terms for terms in ranked if terms not in left), None)
        floor = found[ranked[0]].mode.log_evidence - _WINDOW
        if best is None or (lists > 3 and found[best].mode.log_evidence < floor):
            break
        left.add(best)
        found |= {x: LogLinear(table, x) for x in _neighbours(best, held, lists) if x not in found}
    models = sorted(found.values(), key=lambda model: -model.mode.log_evidence)
    return models, softmax([model.mode.log_evidence for model in models])


def _neighbours(terms: frozenset[int], held: Set[int], lists: int) -> Iterator[frozenset[int]]:
    """`held` are the sets of lists that share someone. A term above an empty one adds nothing."""
    present = {*terms, *(1 << j for j in range(lists))}
    wider = {term | 1 << j for term in present for j in range(lists)} - present - {2**lists - 1}
    yield from (terms | {term} for term in sorted(wider) if within(term) <= present & held)
    needed = set().union(*map(within, terms))
    yield from (terms - {term} for term in sorted(terms - needed))
