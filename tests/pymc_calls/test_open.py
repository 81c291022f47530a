"""The table of PyMC's and ArviZ's own calls, for the models of open populations."""

import warnings

import cloudpickle
import numpy as np
import pymc as pm
import pytest

import crmodels as cr
from tests.exact import assert_same
from tests.generated.open_studies import histories
from tests.pymc_calls import test_table as table
from tests.pymc_calls.cases import METHODS, Case, fitted, sample

Y = histories(np.random.default_rng(3), 50, 0.75, 0.6, np.array([0.6, 0.1, 0.1, 0.1, 0.1]))
STUDY = cr.Captures.from_histories(Y, times=[0, 1, 2, 4, 5])


class OpenCase(Case):
    parameter, value = "phi", 0.75

    def build(self, **options):
        return self._builder(**METHODS[self.method] | options)

    def marginal(self):
        bound = {"M": METHODS[self.method]["M"]} if "M" in METHODS[self.method] else {}
        return lambda **k: self._builder(**bound, **k)

    def _builder(self, **options):
        if self.builder == "cjs":
            return cr.cjs(STUDY, **options)
        return cr.jolly_seber(STUDY, entry="~ 1", **options)


def changed_without_n(case):
    fit, model = fitted(case)
    for copied in model.copy(), cloudpickle.loads(cloudpickle.dumps(model)):
        assert cr.diagnose(fit, copied).codes == cr.diagnose(fit, model).codes
    fixed = {"phi": case.value}
    expected = table.posterior(sample(case.build(priors=fixed), 1000))
    in_data = case.build(priors={"phi": lambda name: pm.Data(name, 0.5)})
    pm.set_data(fixed, model=in_data)
    for changed in pm.do(model, fixed), pm.observe(model, fixed), in_data:
        own = sample(changed)
        assert_same(table.posterior(own), expected, "p", least_ess=100)
        assert not cr.diagnose(own, changed).serious
        assert (cr.results.rates(own, changed)["phi"].round(9) == case.value).all()
        assert len(cr.goodness_of_fit(own, changed, draws=20, random_seed=1).p_values)


def beside_a_jolly_seber(case):
    with pm.Model() as model:
        shared = model.register_rv(pm.Beta.dist(2, 2), "shared")
        case.build(name="a", priors={"phi": shared})
        cr.jolly_seber(STUDY, p="~ time", name="b", priors={"phi": shared})
    with pytest.warns(cr.CRWarning, match="leaves these to the priors"):
        fit = sample(model, check=True)
    identified = cr.summary(fit).to_frame()["identified"]
    assert identified[["a::p", "b::N_alive[2]"]].all() and not identified["b::N_alive[1]"]
    assert cr.results.rates(cr.part(fit, "a"), model)["p"].shape == (2, 400)


def cells():
    needing_n = (table.copies, table.data, table.two_builders)
    for call in table.CALLS:
        yield from [(call, OpenCase("cjs", "marginal"))] * (call not in needing_n)
        yield call, OpenCase("jolly_seber", "marginal")
    for call in table.log_likelihood, table.posterior_predictive:
        yield call, OpenCase("jolly_seber", "augmented")
    for call in table.picture, table.prior_predictive:
        for method in "augmented", "count_prior", "conditional":
            yield call, OpenCase("jolly_seber", method)
    yield changed_without_n, OpenCase("cjs", "marginal")
    yield beside_a_jolly_seber, OpenCase("cjs", "marginal")


def marked(call, case):
    is_quick = call is table.picture and case.method == "marginal"
    is_brief = case.builder == "cjs" and call not in (table.numpyro, table.other_algorithms)
    marks = [pytest.mark.slow] + [pytest.mark.long] * (not is_brief)
    return pytest.param(call, case, marks=[] if is_quick else marks, id=f"{case}-{call.__name__}")


@pytest.mark.parametrize(("call", "case"), [marked(*cell) for cell in cells()])
def test_the_table(call, case):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The effect of Potentials")
        call(case)
