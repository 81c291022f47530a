"""A fit is marked with the earliest format that holds its study."""

import pytest

import crmodels as cr
from crmodels.specification import specification_of
from crmodels.storage.attributes import FORMAT_VERSION, describe


@pytest.mark.slow
def test_a_study_of_unmarked_animals_needs_version_2():
    seen = cr.Captures.from_spatial([[2, 1]], [(0, 0), (50, 0)], 3, detector_type="count")
    mask = cr.Mask.around(seen, buffer=100, spacing=25)
    models = cr.scr(seen, mask), cr.mark_resight(seen.replace(unmarked=[3, 1], marked=2), mask)
    versions = [describe(specification_of(x), seed=1)["crmodels_format"] for x in models]
    assert versions == [1, FORMAT_VERSION] == [1, 2]
