"""N under the models that a table of lists supports best."""

from functools import lru_cache
from itertools import islice

import numpy as np
import pandas as pd
from scipy.special import ndtri
from threadpoolctl import threadpool_limits

from crmodels.captures import Captures
from crmodels.contingency import graphs, search
from crmodels.contingency.averaging import USUAL_BOUND, GraphAverage
from crmodels.contingency.loglinear import LogLinear
from crmodels.contingency.tables import table_of

COLUMNS = ["family", "model", "probability", "median", "lower", "upper"]
MOST_ROWS = 50


@lru_cache(maxsize=4)
def rivals(data: Captures, prob: float = 0.95) -> pd.DataFrame:
    """The likeliest of each family that can be searched, under the prior 1/N. Do not change it."""
    names = list(np.asarray(data.lists))
    rows: list[list] = []
    if len(names) > search.MOST_LISTS or not data.sampled.all():
        return pd.DataFrame(rows, columns=COLUMNS)
    table, z = table_of(data), ndtri([0.5, (1 - prob) / 2, (1 + prob) / 2])
    with threadpool_limits(1):
        for model, probability in islice(
            zip(*search.leading_loglinear(table), strict=True), MOST_ROWS
        ):
            N = data.n + model.mode.unseen * np.exp(z * model.mode.log_sd)
            rows.append(["log-linear", model.formula(names), probability, *N.round()])
        if 2 < len(names) <= graphs.MOST_LISTS and not data.is_stratified:
            leading = GraphAverage(table[0], names, USUAL_BOUND * data.n).leading(MOST_ROWS, prob)
            for graph, _, *numbers in leading.itertuples():
                cliques = graphs.cliques_of(graphs.decomposable(len(names))[graph])
                rows.append(["graph", LogLinear(table, cliques).formula(names), *numbers])
    return pd.DataFrame(rows, columns=COLUMNS)
