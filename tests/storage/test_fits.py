import json
import os

import pytest
import xarray as xr

import crmodels as cr
from crmodels import compat
from crmodels.storage.calls import StoredCall
from crmodels.storage.prior_text import read_N_prior, read_prior
from crmodels.storage.syntax import check_formula
from tests.reporting import fits


def test_a_fit_comes_back_identical_and_arviz_opens_it(tmp_path):
    fit, _ = fits.mice()
    path = cr.save_fit(fit, tmp_path / "fit.nc")
    for back in cr.load_fit(path), compat.arviz().from_netcdf(str(path)):
        assert type(back) is type(fit)
        for name, group in compat.groups(fit).items():
            # netCDF has no None: a sampler's absent messages come back as empty text.
            texts = {key: x.fillna("") for key, x in group.items() if x.dtype == object}
            xr.testing.assert_identical(compat.group(back, name).load(), group.assign(texts))


def test_it_is_written_whole_or_not_at_all(tmp_path):
    fit, path = fits.voles()[0], tmp_path / "fit.nc"
    path.write_text("precious")
    with pytest.raises(cr.DataError, match="overwrite=True"):
        cr.save_fit(fit, path)
    groups = compat.groups(fit) | {"extra": xr.Dataset({"x": ("i", [object()])})}
    with pytest.raises(cr.DataError, match="cannot be saved"):
        cr.save_fit(compat.make_result(groups), path, overwrite=True)
    assert (path.read_text(), os.listdir(tmp_path)) == ("precious", ["fit.nc"])
    odd = compat.make_result(compat.groups(fit), {"flag": True, "settings": {"a": None}})
    assert cr.load_fit(cr.save_fit(odd, path, overwrite=True)).attrs["settings"] == '{"a": null}'


def test_version_one_opens_and_rebuilds_its_model():
    fit = cr.load_fit(fits.STORED)
    assert fit.attrs["crmodels_file_version"] == 1
    assert compat.arviz().from_netcdf(str(fits.STORED)).posterior["N"].shape == (2, 25)
    specification = cr.rebuild_model(fit).crmodels
    assert specification.data == cr.datasets.load("gibbons")
    assert (specification.population.M, specification.observation.masks[0].replicates) == (1000, 13)
    assert specification.areas.by_stratum.sum() == pytest.approx(757.12)


def test_masks_come_back_equal(tmp_path):
    data = cr.datasets.load("gibbons")
    mask = cr.Mask.around(data, 1000, 400).with_covariates({"a/b": ["wet", "dry"] * 18})
    call = StoredCall("scr", {"density": "~ `a/b`"}, data, [mask], ["a note"])
    path = cr.save_fit(call.attach(fits.voles()[0]), tmp_path / "fit.nc")
    assert StoredCall.of(cr.load_fit(path)) == call


def test_other_files_are_refused(tmp_path):
    (tmp_path / "cut.nc").write_bytes(fits.STORED.read_bytes()[:5000])
    cr.write_captures(cr.datasets.load("voles"), tmp_path / "study.nc")
    xr.Dataset(attrs={"crmodels_file_version": 3}).to_netcdf(tmp_path / "new.nc", engine="h5netcdf")
    for name, message in ("cut", "cut short"), ("study", "no draws"), ("new", "Upgrade"):
        with pytest.raises(cr.DataError, match=f"{name}.nc.*{message}"):
            cr.load_fit(tmp_path / f"{name}.nc")
    bare = cr.load_fit(cr.save_fit(fits.voles()[0], tmp_path / "bare.nc", with_data=False))
    assert "study" not in compat.groups(bare)
    with pytest.raises(cr.ModelError, match="does not hold its data"):
        cr.rebuild_model(bare)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"arguments": {"sigma": "~ I(open('ran', 'w').write('1'))"}}, "is refused at"),
        ({"arguments": {"priors": {"sigma": "open('ran', 'w')"}}}, "cannot be read"),
        ({"arguments": {"N_prior": "Power(open('ran', 'w'))"}}, "cannot be read"),
        ({"arguments": {"priors": {"sigma": 3}}}, "damaged"),
        ({"arguments": {"mask": "a file"}}, "takes no"),
        ({"builder": "__loader__"}, "no model"),
        ({"masks": [4]}, "damaged"),
        ({"arguments": {"priors": {"g0": "0.5"}}}, "another model"),
    ],
)
def test_an_edited_recipe_runs_nothing(change, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    groups = compat.groups(cr.load_fit(fits.STORED))
    call = json.loads(groups["study"].attrs["recipe"]) | change
    groups["study"] = groups["study"].assign_attrs(recipe=json.dumps(call))
    with pytest.raises(cr.CRError, match=message):
        cr.rebuild_model(compat.make_result(groups))
    assert not os.listdir()


@pytest.mark.parametrize(
    "formula",
    [
        "~ 1",
        "~ 0 + time * b + (x + y)^2 - x:y ",
        "~ C(year, contr.treatment(base=2)) + C(sex, levels=['f', \"m\"])",
        "~ thin + offset(log(area / 1e4)) + (1|block)",
        "~ scale(`mass (g)`) + I(x**2) + I(y >= 0.5) + poly(größe, 2, raw=True) + np.sqrt(x)",
    ],
)
def test_ordinary_formulas_pass(formula):
    assert check_formula(formula, "p") is None


@pytest.mark.parametrize(
    "formula",
    [
        *("~ print(1)", "~ I(print (1))", "~ I((print)(1))", "~ I([print][0](1))", "~ xlog(x)"),
        *("~ {x}", "~ I(x.real)", "~ I(1.0.real)", "~ np.load('a')", "~ I(np.log.real)"),
        *("~ I(__name__)", "~ I(lambda: 1)", "~ I([x for x in y])", "~ I(f'{x}')", "~ I(x[0])"),
        *("~ `offset(print(1))`", "~ I('`')", "~ `a)`", "~ I(`print`(1))", "~ x\n+ y"),
        *("~ I(9**9**9)", "~ I(9**99)", "~ Q('x')", "~ ｐrint(1)", "~ I(x)(1)", 1),
    ],
)
def test_anything_else_is_refused(formula):
    with pytest.raises(cr.ModelError, match="formula"):
        check_formula(formula, "p")


def test_priors_from_text():
    assert read_prior("[0.2, 0.8]", "pi").tolist() == [0.2, 0.8]
    normal = read_prior("Normal(-1, sigma=2)", "mu").owner
    assert (normal.op.name, [x.data for x in normal.inputs[-2:]]) == ("normal", [-1, 2])
    assert read_N_prior("NegativeBinomial(100, 4)") == cr.abundance.NegativeBinomial(100, 4)
    for text in "Normal(sd=2)", "pm.Normal(0, 1)", "Normal('a')", "Normal(0, 1", "one", "True":
        with pytest.raises(cr.ModelError, match="The prior of mu"):
            read_prior(text, "mu")
