"""N under the models that a table of lists supports best."""

from functools import lru_cache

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
_DECISIVE = np.log(1000)  # a Bayes factor


@lru_cache(maxsize=4)
def rivals(data: Captures, prob: float = 0.95) -> pd.DataFrame:
    """The likeliest of each family that can be searched, under the prior 1/N. Do not change it.

    `is_rejected` marks those that fit far worse than the best log-linear model, as all graphs can.
    """
    names, columns = list(np.asarray(data.lists)), [*COLUMNS, "is_rejected"]
    if len(names) > search.MOST_LISTS or not data.sampled.all():
        return pd.DataFrame(columns=columns)
    table, z = table_of(data), ndtri([0.5, (1 - prob) / 2, (1 + prob) / 2])
    with threadpool_limits(1):
        models, probabilities = search.leading_loglinear(table)

        def row(family: str, model: LogLinear, *numbers: float) -> list:
            is_rejected = model.mode.log_evidence < models[0].mode.log_evidence - _DECISIVE
            return [family, model.formula(names), *numbers, is_rejected]

        rows = []
        for model, probability in zip(models[:MOST_ROWS], probabilities, strict=False):
            N = data.n + model.mode.unseen * np.exp(z * model.mode.log_sd)
            rows.append(row("log-linear", model, probability, *N.round()))
        if 2 < len(names) <= graphs.MOST_LISTS and not data.is_stratified:
            leading = GraphAverage(table[0], names, USUAL_BOUND * data.n).leading(MOST_ROWS, prob)
            for graph, _, *numbers in leading.itertuples():
                cliques = graphs.cliques_of(graphs.decomposable(len(names))[graph])
                rows.append(row("graph", LogLinear(table, cliques), *numbers))
    return pd.DataFrame(rows, columns=columns)
