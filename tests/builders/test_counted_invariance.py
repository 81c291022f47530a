"""The order and names of lists, rows and sites, and the unit of effort, change nothing."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import crmodels as cr
from tests.counted.exact import cells, integrals

QUICK = settings(derandomize=True, max_examples=6, deadline=None)


@QUICK
@given(st.lists(st.integers(1, 60), min_size=15, max_size=15), st.permutations("ABCD"))
def test_the_order_of_lists_and_rows_and_the_layout(counts, order):
    frame = pd.DataFrame(cells(4)[1:], columns=list("ABCD"))
    first = cr.Captures.from_lists(frame.assign(count=counts))
    second = cr.Captures.from_lists(frame.loc[frame.index.repeat(counts), order][::-1])
    a, b = map(cr.results.graph_average, (first, second))
    assert (a.mean, a.quantile(0.5)) == pytest.approx((b.mean, b.quantile(0.5)))
    a, b = (cr.lists(x, "A:B + B:D").crmodels.observation.model.mode for x in (first, second))
    assert a[1:] == pytest.approx(b[1:])


@QUICK
@given(st.sampled_from([1e-6, 60.0, 1e9]), st.permutations(["a", "b", "c"]))
def test_the_unit_of_effort_and_the_order_of_sites(unit, order):
    catches = {"a": [30, 28, 6], "b": [20, 2], "c": [0, 0, 1]}
    effort = {"a": [1, 2, 1], "b": [3, 1], "c": [2, 2, 2]}

    def at(data):
        model = cr.closed(data)
        log_history, _, log_miss = integrals(model, p=0.3)
        by_site = dict(zip(data.strata.index, log_miss, strict=True))
        return [log_history @ model.crmodels.observation.group_counts, *map(by_site.get, "abc")]

    scaled = {site: unit * np.array(effort[site]) for site in order[::-1]}
    other = cr.Captures.from_removals({site: catches[site] for site in order}, scaled)
    assert at(other) == pytest.approx(at(cr.Captures.from_removals(catches, effort)))
