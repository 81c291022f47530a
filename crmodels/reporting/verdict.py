"""Put the tests of fit among a fit's findings, as reports and `crmodels fit` show them."""

import json
from typing import Any, NamedTuple

import pymc as pm

from crmodels import compat
from crmodels.checking import GoodnessOfFit, goodness_of_fit
from crmodels.diagnosis import Finding, Findings, diagnose
from crmodels.errors import CRError
from crmodels.specification import specification_of
from crmodels.specification.matching import check_belongs

_REPLICATES = 300


class Tested(NamedTuple):
    """A fit whose findings include its tests of fit, and those tests if they could be made."""

    idata: Any
    tests: GoodnessOfFit | None


def with_tests_of_fit(idata: Any, model: pm.Model) -> Tested:
    check_belongs(idata, specification_of(model))
    groups, attrs = compat.groups(idata), compat.group(idata, "posterior").attrs
    known = Findings.from_json(attrs["findings"]) if "findings" in attrs else diagnose(idata, model)
    found = Findings(x for x in known if x.code not in ("poor_fit", "fit_not_tested"))
    seed, added = int(attrs["random_seed"]), {}
    tests = None
    try:
        tests = goodness_of_fit(idata, model, draws=_REPLICATES, random_seed=seed)
    except CRError as error:
        found.append(
            Finding("fit_not_tested", False, "Goodness of fit was not tested.", str(error))
        )
    if tests is not None:
        found += tests.findings
        added["fit_tests"] = json.dumps(tests.p_values.to_dict())
    added["findings"] = found.in_order().to_json()
    groups["posterior"] = groups["posterior"].assign_attrs(added)
    return Tested(compat.make_result(groups, {**idata.attrs, **added}), tests)
