"""Draws from the effects' priors, and their log densities.

`values` holds two parameters of each effect's law for each case, and any tables of log weights.
"""

import math

import numpy as np

from crmodels.kernels.compiled import leaf, record
from crmodels.kernels.sweep.state import LAWS, Chain, Laws, evaluate

# Their parameters: (mean, SD), (low, high), (a, b), (low, high), and (start, count) in a table.
NORMAL, UNIFORM, LOGIT_BETA, DISCRETE_UNIFORM, CHOICE = range(5)
# One for each column of a row. The last three are where its parts start in `values`.
COLUMN = record(kind=int, first=int, second=int, weights=int)


@leaf
def update(chain: Chain, laws: Laws) -> None:
    """Follow a change of the shared values."""
    evaluate(chain.graphs, np.int64(LAWS), chain.x[: chain.settings[0].shared], laws.values)
    for i in range(laws.cumulative.size):
        laws.cumulative[i] = -1.0


@leaf
def _choose(laws: Laws, start: int, count: int, u: float) -> int:
    weights, cumulative = laws.values, laws.cumulative
    if cumulative[start] < 0:  # a table is summed when it is first needed
        peak, total = -np.inf, 0.0
        for i in range(start, start + count):
            peak = weights[i] if weights[i] > peak else peak
        for i in range(start, start + count):
            total += math.exp(weights[i] - peak)
            cumulative[i] = total
    low, high, wanted = start, start + count - 1, u * cumulative[start + count - 1]
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if cumulative[middle] <= wanted else (low, middle)
    return low - start


@leaf
def _log_gamma(shape: float, rng: np.random.Generator) -> float:
    """The log of a gamma draw, which cannot underflow (Marsaglia and Tsang 2000)."""
    d = shape + 2 / 3
    while True:
        x = rng.standard_normal()
        root = 1 + x / math.sqrt(9 * d)
        if not root > -np.inf:
            return np.nan
        if root > 0:
            v = root * root * root
            if not math.log(1 - rng.random()) > x * x / 2 + d * (1 - v + math.log(v)):
                return math.log(d * v) + math.log(1 - rng.random()) / shape


@leaf
def draw(laws: Laws, k: int, case: int, rng: np.random.Generator) -> float:
    column = laws.columns[k]
    a, b = laws.values[column.first + case], laws.values[column.second + case]
    if column.kind == NORMAL:
        return a + b * rng.standard_normal()
    if column.kind == LOGIT_BETA:
        return _log_gamma(a, rng) - _log_gamma(b, rng)
    u = rng.random()
    if column.kind == UNIFORM:
        return a + (b - a) * u
    if column.kind == DISCRETE_UNIFORM:
        return a + int((b - a + 1) * u)
    return _choose(laws, column.weights + int(a), int(b), u)


@leaf
def draw_unseen(
    laws: Laws, stratum: int, groups: int, rows: np.ndarray, i: int, rng: np.random.Generator
) -> None:
    """All effects of an animal that was not seen. Its stratum comes first, and sets its case."""
    for k in range(1, rows.shape[1]):
        rows[i, k] = draw(laws, k, int(rows[i, 0]), rng)
        if k == stratum:
            rows[i, 0] = groups + rows[i, k]


@leaf
def log_density(laws: Laws, k: int, case: int, value: float) -> float:
    column = laws.columns[k]
    a, b = laws.values[column.first + case], laws.values[column.second + case]
    if column.kind == CHOICE:
        return laws.values[column.weights + int(a) + int(value)] if 0 <= value < b else -np.inf
    if column.kind == NORMAL:
        score = (value - a) / b
        return -score * score / 2 - (0.0 if b == 1 else math.log(b))
    if column.kind == LOGIT_BETA:
        shared = (a + b) * math.log1p(math.exp(-abs(value)))
        scale = math.lgamma(a + b) - math.lgamma(a) - math.lgamma(b)
        return (a if value < 0 else -b) * value - shared + scale
    if not a <= value <= b:
        return -np.inf
    width = b - a + (column.kind == DISCRETE_UNIFORM)
    return 0.0 if width == 1 else -math.log(width)
