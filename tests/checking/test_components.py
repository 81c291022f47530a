"""The classical tests of an open population, against R2ucare's and against counting by hand."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from crmodels import Captures
from crmodels.captures.cohorts import cohorts
from crmodels.checking import component_tests
from crmodels.diagnosis.assumptions import CRITICAL_Z, scores
from tests.generated.open_studies import histories
from tests.shared import shared_path


@settings(max_examples=20, deadline=None, derandomize=True)
@given(seed=st.integers(0, 10**6))
def test_the_tables_count_what_they_say(seed):
    rng = np.random.default_rng(seed)
    y = rng.random((60, 6)) < 0.4
    y = y[y.any(axis=1)]
    lost = rng.random(len(y)) < 0.2
    found = cohorts(Captures.from_histories(y, lost=lost))
    for j in range(5):
        old, now, later = y[:, :j].any(axis=1), y[:, j], y[:, j + 1 :].any(axis=1)
        released = now & (later | ~lost)
        marking = [[(released & a & b).sum() for b in (~later, later)] for a in (~old, old)]
        alive, soon = (old | now) & later, y[:, j + 1]
        capture = [[(alive & a & b).sum() for b in (soon, ~soon)] for a in (~now, now)]
        assert found.transience[0, j].tolist() == marking
        assert found.trap_dependence[0, j].tolist() == capture


def test_an_unsampled_period_and_repeats_within_one_change_nothing():
    y = histories(np.random.default_rng(0), 300, phi=0.7, p=0.5, entry=np.ones(6) / 6)
    padded = Captures.from_histories(
        np.insert(y, 2, 0, axis=1).repeat(2, axis=1),
        sampled=np.repeat([1, 1, 0, 1, 1, 1, 1], 2),
        periods=np.arange(14) // 2,
    )
    assert component_tests(padded).equals(component_tests(Captures.from_histories(y)))


@pytest.mark.parametrize("N", [60, 1000])
def test_false_alarms_are_rare(N):
    rng = np.random.default_rng(N)
    z = np.array(
        [
            scores(Captures.from_histories(histories(rng, N, 0.7, rng.uniform(0.3, 0.8, 7), None)))
            for _ in range(300)
        ]
    )
    assert ((z[:, 0] > CRITICAL_Z) | (np.abs(z[:, 1]) > CRITICAL_Z)).mean() < 0.03


@pytest.mark.parametrize(
    ("study", "group"),
    [("dipper", "F"), ("dipper", "M"), ("dipper", "all"), ("capsids", "all"), ("geese", "all")],
)
def test_they_match_r2ucare(study, group):
    rows = pd.read_csv(shared_path("open", study, "histories.csv"))
    rows = rows.loc[rows.index.repeat(rows["freq"])]
    data = Captures.from_histories(
        rows.filter(regex=r"^y\d") > 0,
        lost=rows["lost"],
        stratum=None if group == "all" else rows["sex"],
    )
    theirs = pd.read_csv(shared_path("open", "goodness_of_fit.csv"))
    theirs = theirs.query("data == @study and group == @group and occasion != 'total'")
    ours = component_tests(data, by_period=True).xs(group, level="stratum")
    assert list(ours.index) == list(zip(theirs["test"], map(int, theirs["occasion"]), strict=True))
    assert ours["df"].tolist() == theirs["df"].tolist()
    # R2ucare pools the columns of one sparse table at another place.
    same = [(study, *key) != ("capsids", "2.CL", 2) for key in ours.index]
    np.testing.assert_allclose(ours["statistic"][same], theirs["statistic"][same], atol=6e-4)
    signed = ours["z"].notna().to_numpy()
    # Its z is the root of a statistic that has been rounded.
    np.testing.assert_allclose(ours["z"][signed], theirs["signed"][signed], atol=0.01)
