"""Studies of lists, removals and batch marks: how they are made, changed and stored."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from crmodels import Captures, CRWarning, DataError, read_captures, write_captures
from crmodels.captures.words import reworded

seeded = settings(max_examples=15, derandomize=True, deadline=None, database=None)
TABLE = {"A": [1, 0, 0, 1], "B": [0, 1, 0, 1], "C": [0, 0, 1, 1], "count": [5, 4, 3, 2]}
LISTS = Captures.from_lists(TABLE)
REMOVALS = Captures.from_removals({"up": [9, 4, 2], "down": [5, 2]}, [2, 2, 1])
BATCHES = Captures.from_batches(
    {"a": [10, 8, 6], "b": [5, 4, 3]}, [[0, 3, 4], [0, 1, 2]], removed=[[0, 2, 0], [1, 0, 0]]
)
KINDS = pytest.mark.parametrize("data", [LISTS, REMOVALS, BATCHES], ids=lambda data: data.kind)


@st.composite
def batch_sites(draw):
    """For each site, rows of the marks at large, caught, recaptured and removed."""
    sites = []
    for _ in range(draw(st.integers(1, 3))):
        rows, marks = [], 0
        for t in range(draw(st.integers(2, 5))):
            caught = draw(st.integers(int(t == 0), 8))
            again, gone = draw(st.integers(0, min(caught, marks))), draw(st.integers(0, caught))
            rows.append((marks, caught, again, gone))
            marks += caught - again - gone
        sites.append(np.array(rows))
    return sites


def of_batch_sites(sites):
    M, C, R, gone = ([site[:, j].tolist() for site in sites] for j in range(4))
    return Captures.from_batches(C, R, removed=gone, marked=M)


@seeded
@given(batch_sites())
def test_batches_give_their_counts_back(sites):
    data, columns = of_batch_sites(sites), ["marked", "caught", "recaptured", "removed"]
    assert data.catches()[columns].values.tolist() == np.vstack(sites).tolist()
    assert data.select(occasions=[1, 2]) == of_batch_sites([site[:2] for site in sites])


@seeded
@given(st.lists(st.lists(st.integers(0, 9), min_size=1, max_size=4), max_size=2))
def test_removals_give_their_counts_back(others):
    sites = [[3, 1], *others]
    data = Captures.from_removals(sites, [[x + 0.5 for x in site] for site in sites])
    assert data.catches()["caught"].tolist() == np.concatenate(sites).tolist()
    assert (data.catches()["effort"] == data.catches()["caught"] + 0.5).all()
    assert data.lost.all()


@seeded
@given(st.dictionaries(st.sampled_from([3, 5, 6, 7]), st.integers(0, 9)), st.randoms())
def test_lists_give_their_patterns_back(overlaps, random):
    rows = sorted([*map(int, f"{i:03b}"), k] for i, k in ({1: 1, 2: 2, 4: 3} | overlaps).items())
    data = Captures.from_lists(pd.DataFrame(random.sample(rows, len(rows)), columns=list(TABLE)))
    assert data.patterns().values.tolist() == [row for row in rows if row[-1]]


def test_people_with_ids_strata_and_covariates():
    frame = {"A": [1, 0, 1], "B": [0, 1, 1], "who": [*"pqr"], "town": [*"yxy"], "age": [3, 4, 5]}
    data = Captures.from_lists(frame, lists=["A", "B"], stratum="town", individual="who")
    assert (data.ids.tolist(), data.individuals["age"].tolist()) == ([*"pqr"], [3, 4, 5])
    assert data.patterns().values.tolist() == [["x", 0, 1, 1], ["y", 1, 0, 1], ["y", 1, 1, 1]]
    assert data.pooled().replace(stratum=[*"yxy"]) == data


def test_sites_are_matched_by_label():
    catches = pd.DataFrame([[5, 2], [9, 4]], index=["b", "a"], columns=["pass1", "pass2"])
    for effort in ([[1, 2], [3, 4]], {"a": [3, 4], "b": [1, 2]}):
        data = Captures.from_removals(catches, effort, strata=["a", "b"])
        assert (data.n_by_stratum.tolist(), data.effort.tolist()) == ([13, 7], [[3, 4], [1, 2]])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Captures.from_lists(TABLE | {"count": [5, -4, 3, 2]}), "Row 1 has the count"),
        (lambda: Captures.from_lists(TABLE | {"count": [5, 4, 0.5, 2]}), "Row 2 has the count"),
        (lambda: Captures.from_lists(TABLE | {"A": [0, 0, 0, 1]}), "Row 0 has people .* no list"),
        (lambda: Captures.from_lists(TABLE | {"D": [0] * 4}), "'D' holds no one"),
        (lambda: Captures.from_lists(TABLE | {"age": [9] * 4}), "name those with `lists`"),
        (lambda: Captures.from_lists(TABLE | {"A": [1]}), "lists of one length"),
        (lambda: Captures.from_lists({"A": [1, 1]}), "two or more lists"),
        (lambda: Captures.from_lists([[1, 0]]), "must be a DataFrame"),
        (lambda: Captures.from_removals([9, -1]), "-1 in pass 2"),
        (lambda: Captures.from_removals({"a": [9, 1], "b": [1.5, 1]}), "pass 1 of site 'b'"),
        (lambda: Captures.from_removals([9]), "two or more passes"),
        (lambda: Captures.from_removals([0, 0]), "no animals"),
        (lambda: Captures.from_removals([9, 4], [1, 0]), "`effort` is 0 in pass 2"),
        (lambda: Captures.from_removals([9, 4], [1, 1, 1]), "3 numbers a site"),
        (lambda: Captures.from_removals(pd.DataFrame({"day": [1], "catch": [9]})), "named alike"),
        (lambda: Captures.from_batches([5, 9], [0, 6]), "only 5 marked animals"),
        (lambda: Captures.from_batches([9, 5], [0, 6]), "among only 5 caught"),
        (lambda: Captures.from_batches([9, 5], [0, 1], removed=[10, 0]), "removed of only 9"),
        (lambda: Captures.from_batches([9, 5], [0, 1], marked=[0, 8]), "leave 9 marks"),
        (lambda: Captures.from_batches([9, 5], [0, 0.5]), "0.5 in sample 2"),
        (lambda: Captures.from_batches(9, 0), "two or more samples"),
    ],
    ids=range(21),
)
def test_bad_counts_are_refused(make, message):
    with pytest.raises(DataError, match=message):
        make()


def test_a_copied_list_gets_a_warning():
    with pytest.warns(CRWarning, match="'A' and 'D' hold exactly the same"):
        Captures.from_lists(TABLE | {"D": TABLE["A"]})


def test_lists_are_chosen_by_name_and_merged():
    assert LISTS.select(occasions=["A", "C"]).patterns().values.tolist() == [
        [0, 1, 3],
        [1, 0, 5],
        [1, 1, 2],
    ]
    merged = LISTS.pool_occasions([1, 1, 2])
    assert merged.lists.tolist() == ["A_B", "C"]
    assert merged.patterns()["count"].tolist() == [3, 9, 2]
    assert LISTS.without("lists") == Captures.from_histories(LISTS.histories())


def test_effort_follows_its_passes_and_sites():
    assert REMOVALS.select(strata="down") == Captures.from_removals({"down": [5, 2]}, 2)
    later = Captures.from_removals({"up": [4, 2], "down": [2]}, [[2, 1], [2, 1]])
    assert REMOVALS.select(occasions=[2, 3]) == later
    joined = Captures.from_removals({"up": [13, 2], "down": [7]}, [[4, 1], [4, 1]])
    assert REMOVALS.pool_occasions([1, 1, 2]) == joined
    assert REMOVALS.replace(strata=["down", "up"]).effort.tolist() == [[2, 2, 0], [2, 2, 1]]
    assert REMOVALS.select(occasions=[1, 2]).pooled().catches()["caught"].tolist() == [14, 6]
    assert REMOVALS.without("removals").kind == "histories"


def test_batches_are_chosen_and_pooled_by_site():
    assert BATCHES.select(strata="b") == Captures.from_batches(
        {"b": [5, 4, 3]}, [0, 1, 2], removed=[1, 0, 0]
    )
    assert BATCHES.pooled().catches()["recaptured"].tolist() == [0, 4, 6]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda: LISTS.select(occasions=["A"]), "two or more lists"),
        (lambda: LISTS.select(animals=np.arange(14) < 9), "'C' holds no one"),
        (lambda: LISTS.replace(periods=[1, 1, 2]), "cannot have `periods`"),
        (lambda: REMOVALS.patterns(), "not of lists"),
        (lambda: REMOVALS.select(occasions=[1, 3]), "none can be left out between"),
        (lambda: REMOVALS.replace(sampled=np.ones((2, 3))), "`effort` is 0 in pass 3"),
        (lambda: Captures.from_removals([[9, 4]] * 2, [[1, 1], [1, 2]]).pooled(), "their effort"),
        (lambda: BATCHES.select(occasions=[2, 3]), "only the last samples"),
        (lambda: BATCHES.select(animals=np.arange(BATCHES.n) > 0), "do not tell one animal"),
        (lambda: BATCHES.pool_occasions(2), "do not tell one animal"),
        (lambda: BATCHES.replace(individuals={"x": range(BATCHES.n)}), "do not tell one animal"),
        (lambda: BATCHES.replace(marked=30), "cannot have `marked`"),
        (lambda: BATCHES.without("batches"), "do not tell one animal"),
        (lambda: BATCHES.to_frame(), "do not tell one animal"),
        (lambda: BATCHES.m_array(), "no m-array"),
        (lambda: BATCHES.strata_as_periods(), "batches"),
    ],
    ids=range(16),
)
def test_changes_that_the_counts_cannot_support_are_refused(change, message):
    with pytest.raises(DataError, match=message):
        change()


@KINDS
def test_the_kind_is_kept(data, tmp_path):
    animal, occasion = data.records[:2]
    again = data.with_records(animal, occasion, stratum_index=data.stratum_index, lost=data.lost)
    assert again == data
    assert data.replace(occasion_table={"rain": [0, 1, 0]}).kind == data.kind
    assert read_captures(write_captures(data, tmp_path / "a.nc")[0]) == data
    assert "Captures" in repr(data.with_records([], [], stratum_index=[]))


def test_text_about_lists_speaks_of_people():
    text = "An animal, 3 occasions, `animals` and 'animal'."
    assert reworded(text, LISTS) == "A person, 3 lists, `animals` and 'animal'."
    assert reworded(text, REMOVALS) == text


def test_a_column_that_may_be_no_list_is_doubted():
    frame = {"A": [1, 0, 1, 1], "B": [0, 1, 1, 0], "male": [0, 0, 1, 1]}
    with pytest.warns(CRWarning, match="No one is on 'male' alone"):
        Captures.from_lists(frame)
    assert list(Captures.from_lists(frame, lists=["A", "B"]).individuals) == ["male"]


def test_counts_under_another_name_and_a_stratum_of_totals_are_doubted():
    frame = pd.DataFrame(TABLE)
    with pytest.warns(CRWarning, match="If 'Freq' counts the people"):
        Captures.from_lists(frame.rename(columns={"count": "Freq"}), lists=["A", "B", "C"])
    parts = [frame.assign(area=x, count=k * frame["count"]) for k, x in enumerate("NSA", 1)]
    with pytest.warns(CRWarning, match="'A' is the sum of all the others"):
        Captures.from_lists(pd.concat(parts), stratum="area")


def test_lists_that_are_not_neighbours_can_be_merged():
    merged = LISTS.pool_occasions(["AC", "B", "AC"]).patterns()
    assert merged.to_dict("list") == {"AC": [0, 1, 1], "B": [1, 0, 1], "count": [4, 8, 2]}
