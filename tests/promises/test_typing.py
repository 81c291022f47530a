"""What a user's editor and type checker see."""

import re
from pathlib import Path
from typing import get_args

import pytest

import crmodels as cr
from crmodels import choices
from crmodels.captures.design import DETECTOR_TYPES
from crmodels.captures.extras import FIELDS
from crmodels.formulations import METHODS
from crmodels.io.options import FORMATS
from crmodels.observation.closed.model import EFFECTS
from crmodels.observation.links import LINKS
from crmodels.observation.spatial.detection import as_detection

SCRIPT = """\
import crmodels as cr

data = cr.read_captures("study.csv", detector_type="multi")
fit = cr.sample(cr.mh(data, method="augmented", N_prior=cr.abundance.Power(2), M=500))
print(cr.summary(fit).to_frame(), fit.posterior["N"].median(), cr.diagnose(fit).serious)
cr.plots.abundance(fit), cr.checking.plan(cr.m0, occasions=4), cr.observation.Observation
cr.mhh(data)  # attr-defined
cr.mh(data, metod="augmented")  # call-arg
cr.m0(data, method="augment")  # arg-type
cr.m0("hares")  # arg-type
cr.scr(data, detection="half-normall")  # arg-type
cr.stratified(data, family="dmc")  # arg-type
cr.read_captures("study.csv", detectortype="multi")  # call-arg
cr.Captures.from_histories([[1, 0]], stratums=["a"])  # call-arg
cr.Captures.from_spatial([[1]], [(0, 0)], detector_type="camera")  # arg-type
cr.pprb(fit, resampler="gibbs")  # arg-type
count: int = cr.sample()  # assignment
"""


@pytest.mark.slow
def test_mypy_catches_misspellings_and_nothing_else(tmp_path, monkeypatch):
    api = pytest.importorskip("mypy.api")
    monkeypatch.chdir(Path(cr.__file__).parents[1])
    (script := tmp_path / "analysis.py").write_text(SCRIPT)
    report = api.run([str(script)])[0]
    found = re.findall(r"^\S*?(\w+)\.pyi?:(\d+): error: .*\[([\w-]+)\]$", report, re.MULTILINE)
    lines = enumerate(SCRIPT.splitlines(), 1)
    assert found == [("analysis", str(i), x.split("# ")[1]) for i, x in lines if "#" in x], report


def test_the_types_list_what_the_code_takes():
    for kind, taken in [
        (choices.Method, METHODS),
        (choices.Heterogeneity, set(EFFECTS) - {None}),
        (choices.Link, LINKS),
        (choices.DetectorType, DETECTOR_TYPES),
        (choices.Format, FORMATS),
        (choices.Extra, FIELDS),
    ]:
        assert set(get_args(kind)) == set(taken)
    assert len({as_detection(name) for name in get_args(choices.DetectionName)}) == 7
