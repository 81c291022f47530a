"""Abundance in strata that were not sampled, and under treatments that were not applied."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from crmodels.abundance.regression import Regression
from crmodels.captures.values import text_of
from crmodels.errors import ModelError
from crmodels.inference.recovery import as_seed
from crmodels.results.expected import Predictor
from crmodels.results.labels import areas_of, labelled
from crmodels.results.new_rows import check_columns, design_for, positions
from crmodels.specification import Fit
from crmodels.storage.rebuilding import after_model, finished_fit


def predict(
    idata: Any,
    model: pm.Model | Any = None,
    strata: Any = None,
    *,
    area: str | None = None,
    new_groups: bool = False,
    random_seed: Any = None,
) -> xr.Dataset:
    """Predict abundance in new strata from their covariates.

    Every row is an unsampled population, even if it has a sampled stratum's label: the size of that
    one is the fit's `N_stratum`. The bound M does not apply to new strata.

    Parameters
    ----------
    idata : InferenceData or DataTree
    model : pymc.Model, optional
        From `stratified`, or from `scr` with a `density` formula. If it is left out, it is built
        again from the fit.
    strata : DataFrame or dict of columns
        A row a stratum, indexed by label, with every column that the formula and its offsets name.
    area : str, optional
        The column of areas, if the model has areas. For `stratified` it is the model's own by
        default. For `scr` it is in the unit of density, and without it only density is predicted.
    new_groups : bool
        Allow levels of a random intercept that the study did not have. Each gets an effect drawn
        from the fitted distribution, which the rows of that level share.
    random_seed : int or numpy.random.Generator, optional

    Returns
    -------
    Dataset
        Draws (chain, draw, stratum) of `N_expected`, the mean for such a stratum, and of `N`, which
        adds Poisson variation and the DCM's noise; and with areas, `density_expected` and
        `density`. `summary` takes it.

    Examples
    --------
    >>> import crmodels as cr
    >>> model = cr.stratified(cr.datasets.load("simulated_mice"), "~ thin")
    >>> fit = cr.sample(model, chains=2, random_seed=1, progressbar=False)
    >>> cr.results.predict(fit, model, {"thin": [0, 1]}, random_seed=1)["N"].shape
    (2, 1000, 2)
    """
    model, strata = after_model(model, strata)
    fit, rng = finished_fit(idata, model), np.random.default_rng(as_seed(random_seed))
    regression = _regression(fit)
    table, column = _table(strata, regression), _area_column(fit, area)
    check_columns(table, regression.formula.variables | ({column} if column else set()))
    predictor, (design, offset) = Predictor(fit, regression, rng), design_for(regression, table)
    codes = {}
    for name, levels in regression.formula.levels.items():
        code = codes[name] = _levels(table[name], levels, new_groups)
        added = rng.standard_normal((fit.size, max(code.max() + 1 - len(levels), 0)))
        added *= fit.values[f"{name}_sd"][:, None]
        predictor.effects[name] = np.column_stack([predictor.effects[name], added])
    log_rate = predictor.log_sums(design, offset, codes, np.ones(len(table), dtype=np.int64))
    size = 1.0 if column is None else _areas(table, column)
    if not (log_rate + np.log(size) < np.log(1e15)).all():
        raise ModelError(
            "The prediction reaches more than 1e15 animals. Check that the new covariates and "
            "areas are in the study's units."
        )
    rate = np.exp(log_rate)
    if column is None and fit.specification.areas is not None:
        return labelled(fit, {"density_expected": rate}, table.index, area=None)

    mean = expected = rate * size
    if regression.overdispersed:
        shape = fit.values["dispersion"][:, None]
        mean = expected * rng.gamma(shape, 1 / shape, expected.shape)
    result = {"N": rng.poisson(mean), "N_expected": expected}
    if column is not None:
        result |= {"density": result["N"] / size, "density_expected": rate}
    return labelled(fit, result, table.index, area=None)


def contrast(
    idata: Any,
    model: pm.Model | Any = None,
    treatment: Mapping[str, Any] | None = None,
    control: Mapping[str, Any] | None = None,
    *,
    random_seed: Any = None,
) -> xr.Dataset:
    """Compare expected abundance under two settings of some covariates, such as a treatment.

    Each setting is applied to all of the study's strata, which keep their other covariates, areas
    and random intercepts. So with interactions this is the effect averaged over the study. It is a
    causal effect only if the design makes it one.

    Parameters
    ----------
    idata : InferenceData or DataTree
    model : pymc.Model, optional
        From `stratified`, or from `scr` with a `density` formula. If it is left out, it is built
        again from the fit.
    treatment, control : dict
        From the same covariates to one value each.
    random_seed : int or numpy.random.Generator, optional
        Used where a prior on the total stands in for the intercept.

    Returns
    -------
    Dataset
        Draws (chain, draw) of expected N in the average stratum under `treatment` and `control`,
        and of their `difference` and `ratio`; with areas, also `density_difference`. `summary`
        takes it.

    Examples
    --------
    >>> import crmodels as cr
    >>> model = cr.stratified(cr.datasets.load("simulated_mice"), "~ thin")
    >>> fit = cr.sample(model, chains=2, random_seed=1, progressbar=False)
    >>> effect = cr.results.contrast(fit, model, {"thin": 1}, {"thin": 0})
    >>> bool((effect["ratio"] > 1).mean() > 0.95)
    True
    """
    model, first, second = after_model(model, treatment, control)
    fit, rng = finished_fit(idata, model), np.random.default_rng(as_seed(random_seed))
    regression = _regression(fit)
    _check_settings(first, second, regression.formula.variables - {_area_column(fit, None)})
    predictor, study, means = Predictor(fit, regression, rng), regression.frame, []
    log_area = regression.offset - regression.formula.offset(study)
    for setting in first, second:
        table = study.copy()
        for name, value in setting.items():
            table[name] = value
        design, offset = design_for(regression, table)
        groups = regression.formula.levels.items()
        codes = {name: _levels(table[name], levels, None) for name, levels in groups}
        log_means = predictor.log_sums(design, offset + log_area, codes, regression.sizes)
        means.append(np.exp(log_means).mean(axis=1))
    result = {"treatment": means[0], "control": means[1]}
    result |= {"difference": means[0] - means[1], "ratio": means[0] / means[1]}
    if fit.specification.areas is not None:
        result["density_difference"] = result["difference"] / areas_of(fit).by_stratum.mean()
    return labelled(fit, result, area=None)


def _regression(fit: Fit) -> Regression:
    if not isinstance(fit.specification.population, Regression):
        raise ModelError(
            "This model has no formula for abundance. Build it with crmodels.stratified, or with "
            "crmodels.scr(..., density='~ ...')."
        )
    return fit.specification.population


def _table(strata: Any, regression: Regression) -> pd.DataFrame:
    try:
        is_one_row = isinstance(strata, Mapping) and all(map(np.isscalar, strata.values()))
        table = pd.DataFrame([strata] if is_one_row else strata)
    except (TypeError, ValueError):
        table = pd.DataFrame()
    if not len(table) or not table.index.is_unique or not table.columns.is_unique:
        raise ModelError(
            "strata must be a DataFrame, or a dict of equally long columns, with at least one row "
            "and no repeated label or column."
        )
    # As in a study's own table, a named index may serve as a column.
    if table.index.name is not None:
        aliases = {"stratum", "session"} if table.index.name in ("stratum", "session") else set()
        for name in ({table.index.name} | aliases) & regression.formula.variables - set(table):
            table = table.assign(**{name: table.index})
    return table


def _area_column(fit: Fit, area: str | None) -> str | None:
    if fit.specification.areas is None:
        if area is not None:
            raise ModelError(
                "This model was fitted without areas, so it cannot predict from them. Leave area "
                "out, or fit crmodels.stratified(..., area=)."
            )
        return None
    if area is not None or fit.specification.observation.geography is not None:
        return area
    return areas_of(fit).unit.removeprefix("unit of ")


def _areas(table: pd.DataFrame, column: str) -> np.ndarray:
    areas = pd.to_numeric(table[column], errors="coerce").to_numpy(dtype=float)
    if not (np.isfinite(areas) & (areas > 0)).all():
        raise ModelError(f"The new strata's column {column!r} must hold a positive area for each.")
    return areas


def _levels(column: pd.Series, levels: pd.Index, allow_new: bool | None) -> np.ndarray:
    """Each row's level of a random intercept, new ones last. None forbids those for good."""
    code = positions(column, levels)
    new = code < 0
    if new.any() and not allow_new:
        raise ModelError(
            f"The study has no {column.name} {column[new].tolist()[0]!r}. Use one of "
            f"{', '.join(map(str, levels))}"
            + ("." if allow_new is None else "; or if it is a new one, pass new_groups=True.")
        )
    code[new] = len(levels) + pd.factorize(np.array([text_of(x) for x in column[new]]))[0]
    return code


def _check_settings(treatment: Any, control: Any, variables: set[Any]) -> None:
    both = treatment, control
    if not all(isinstance(x, Mapping) and x for x in both) or set(treatment) != set(control):
        raise ModelError(
            "treatment and control must set the same covariates, as {'thin': 1} and {'thin': 0} do."
        )
    for name in treatment:
        if name not in variables:
            raise ModelError(
                f"The formula has no covariate {name!r}. It has: {', '.join(sorted(variables))}."
            )
        if not all(np.isscalar(x[name]) and not pd.isna(x[name]) for x in both):
            raise ModelError(f"Give {name!r} one value in treatment and one in control.")
