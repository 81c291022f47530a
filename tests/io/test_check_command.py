import subprocess
import sys
from dataclasses import fields

import pytest

from crmodels.cli import main, reading
from crmodels.io.options import Options


@pytest.fixture
def check(capsys):
    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main(["check", *arguments])
        output = capsys.readouterr()
        return stop.value.code, " ".join((output.out + output.err).split())

    return run


def test_it_says_how_the_file_was_read_and_what_it_holds(check, saved):
    captures = saved("Tag;Day;Trap\na;1;A\na;3;B\nb;1;A\n")
    traps = saved("A 0 0\nB 30 40\n", "traps.txt")
    status, output = check(
        captures, "--detectors", traps, "--detector-type", "multi", "--occasions", "4"
    )
    assert status == 0
    for fact in (
        "study.csv: 3 rows, separated by semicolons",
        "individual = 'Tag'; occasion = 'Day'; detector = 'Trap'",
        "animals 2 occasions 4 captures 3 recaptures 1",
        "captures an occasion 2 0 1 0",
        "caught 1, 2, ... times 1 1",
        "mean 50.0, longest 50.0 m",
    ):
        assert fact in output


def test_errors_name_flags_that_work(check, saved):
    name = saved("id,y1,y2\na,1,\nTotal,1,1\n")
    status, output = check(name)
    assert status == 1
    assert "Pass --totals-row to leave it out, or --no-totals-row" in output
    assert "--blank 'zero'" in check(name, "--no-totals-row")[1]
    assert "animals 2" in check(name, "--no-totals-row", "--blank", "zero")[1]


def test_example_studies_and_missing_files(check):
    assert "animals 68" in check("hares")[1]
    assert check("hare")[1].startswith("Error: There is no file 'hare', and the example studies")


def test_lists_and_catches_are_shown_as_such_and_have_no_m_array(check, saved):
    output = check("hepatitis")[1]
    assert "people 271" in output
    assert "Patterns P Q E count 0 0 1 63 0 1 0 55" in output
    sites = check(saved("site,pass1,pass2,secs\na,9,4,7.5\nb,5,,6\n"), "--effort", "secs")[1]
    assert "stratum occasion caught effort a 1 9 7.5 a 2 4 7.5 b 1 5 6" in sites
    name = saved("n,m,M\n10,0,0\n8,3,10\n")
    assert "with --count, the recaptures among them with --recaptured" in check(name)[1]
    marks = check(name, "--count", "n", "--recaptured", "m", "--marked", "M")[1]
    assert "caught 10 8 recaptured 0 3" in marks
    assert "m-array" not in output + sites + marks
    status, refusal = check("bluegill", "--m-array")
    assert status == 1
    assert "has no m-array" in refusal


def test_many_patterns_are_only_counted(check, saved):
    rows = (",".join(f"{i:07b}") for i in range(1, 128))
    name = saved("\n".join(["A,B,C,D,E,F,G", *rows]))
    assert "Patterns: 127 rows" in check(name, "--lists", "A:G")[1]


def test_every_option_has_a_flag():
    assert {option.name for option in fields(Options)} - set(reading._NAMES) == {"sampled"}


def test_it_does_not_import_the_models(saved):
    code = (
        "import sys, atexit; from crmodels.cli import main;"
        "atexit.register(lambda: print({'pymc', 'pytensor', 'numba', 'scipy'} & set(sys.modules)));"
        "main(sys.argv[1:])"
    )
    command = [sys.executable, "-c", code, "check", saved("ch\n01\n11\n")]
    output = subprocess.check_output(command, text=True)
    assert "format: histories" in output
    assert output.endswith("set()\n")
