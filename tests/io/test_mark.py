import pytest

from crmodels import Captures, CRWarning, DataError

TWO_GROUPS = """/* a comment; with 0101 1;
   over two lines */
01.1 2 0 3.5;
10.0 -1
     1 4; 11.0 0 0 9 ;
"""


def test_groups_losses_dots_and_covariates(read):
    expected = Captures.from_histories(
        ["0101", "0101", "1000", "1000"],
        stratum=[*"fffm"],
        lost=[0, 0, 1, 0],
        sampled=[1, 1, 0, 1],
        individuals={"mass": [3.5, 3.5, 4, 4]},
    )
    assert read(TWO_GROUPS, groups=["f", "m"], covariates=["mass"]) == expected
    assert read(TWO_GROUPS, covariates=["mass"]).n_by_stratum.tolist() == [3, 1]
    assert read(TWO_GROUPS, groups=1).individuals.shape == (3, 2)


def test_an_empty_group_stays(read):
    assert read("01 1 0;\n11 2 0;", groups=2).n_by_stratum.tolist() == [3, 0]


def test_comments_are_ids_only_when_they_can_be(read):
    assert read("/* 07 */ 01 1;\n/* 7 */ 11 1;").ids.tolist() == ["07", "7"]
    assert read("/* male */ 01 1;\n/* male */ 11 1;").ids.tolist() == ["1", "2"]
    assert read("01 1; /* a */\n11 1; /* b */").ids.tolist() == ["1", "2"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TWO_GROUPS, "3 numbers .* `groups`"),
        ("0A0B 4;\n00A0 1;", "line 1: .*multistate"),
        ("01 1;\n10 1\n11 1;\n01 2;\n11 3;", "line 2: the record has 4 fields"),
        ("01 1;\n11 1;\n10", "line 3: the record has 1 fields"),
        ("/* a */ 01 1;\n/* b 10 1;\n/* c */ 11 1;", "line 2: the comment is never closed"),
        ("01 1.5;\n11 1;", "line 1: .*whole number"),
        ("00 5;\n11 1;", "line 1: the history has no capture"),
        ("01 900000000;", "past the limit"),
    ],
)
def test_faulty_files_are_refused(read, text, message):
    with pytest.raises(DataError, match=message):
        read(text)


def test_a_last_record_without_its_semicolon_is_read_aloud(read):
    with pytest.warns(CRWarning, match="line 3: the last record does not end with ';'"):
        assert read("01 1;\n11 1;\n10 12").n == 14


def test_comments_that_repeat_are_remarks(read):
    text = "/* site A */ 01 1;\n/* site B */ 10 1;\n/* site A */ 11 1;"
    assert read(text).ids.tolist() == ["1", "2", "3"]
    with pytest.raises(DataError, match="line 3: the id 'site A' is repeated"):
        read(text, comment_ids=True)
