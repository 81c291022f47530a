"""Builders' models within a larger one, whose names have a prefix as in PyMC's nested models.

Everything after sampling works on one *part*: a copy of the whole in which that builder's names are
bare and all others start with ``outer::``. To it, the rest is just terms that a user has added.
"""

import json
from collections.abc import Callable, Hashable, Mapping
from typing import Any, overload

import numpy as np
import pymc as pm
import xarray as xr
from pymc.model.fgraph import clone_model

from crmodels import compat
from crmodels.errors import ModelError
from crmodels.specification.lookup import specification_named

OUTER = "outer::"
_OF_THE_MODEL = {
    *("posterior", "warmup_posterior", "prior", "posterior_predictive", "prior_predictive"),
    *("observed_data", "constant_data", "log_likelihood", "log_prior"),
}
_OF_THE_SAMPLER = {"sample_stats", "warmup_sample_stats"}
Rename = Callable[[str], str]


@overload
def part(whole: compat.Result, name: str) -> compat.Result: ...
@overload
def part(whole: pm.Model, name: str) -> pm.Model: ...
def part(whole: Any, name: str) -> Any:
    """One named builder's part of a joint model or of its fit, as checks and results take it.

    Its own variables lose their prefix. All others are kept, and their names start ``outer::``.

    Parameters
    ----------
    whole : pymc.Model, InferenceData or DataTree
        It is not changed.
    name : str
        The builder's `name`.

    Examples
    --------
    >>> import crmodels as cr, pymc as pm
    >>> with pm.Model() as both:
    ...     p = pm.Beta("p", 1, 1)
    ...     _ = cr.m0(cr.datasets.load("voles"), name="voles", priors={"p": p})
    ...     _ = cr.m0(cr.datasets.load("hares"), name="hares", priors={"p": p})
    >>> sorted(x.name for x in cr.part(both, "hares").observed_RVs)
    ['captures', 'outer::voles::captures']
    """
    if isinstance(whole, pm.Model):
        specification_named(whole.root, name)
        return _model_part(whole.root, name) if name else whole.root
    if name not in (known := parts_of(whole)):
        raise ModelError(
            f"The fit has no part {name!r}. It has: {', '.join(map(repr, known)) or 'none'}. Parts "
            "come from crmodels.sample or recover_abundance, on builders given a name=."
        )
    return fit_part(whole, name)


def parts_of(idata: Any) -> dict[str, dict[str, Any]]:
    """The attributes of each named part of a fit."""
    return json.loads(compat.group(idata, "posterior").attrs.get("parts", "{}"))


def inward(name: str) -> Rename:
    """From the names of the whole to those of a part."""
    prefix = f"{name}::"
    return lambda x: x.removeprefix(prefix) if x.startswith(prefix) else OUTER + x


def outward(name: str) -> Rename:
    return lambda x: x.removeprefix(OUTER) if x.startswith(OUTER) else f"{name}::{x}"


def fit_part(idata: Any, name: str) -> Any:
    """The part of a fit, which need not be finished."""
    groups = {}
    for key, group in compat.groups(idata).items():
        if key in _OF_THE_MODEL:
            groups[key] = renamed(group, inward(name))
        elif key in _OF_THE_SAMPLER or key.startswith(f"{name}::"):
            groups[key.removeprefix(f"{name}::")] = group
    unfinished = {key: x for key, x in groups["posterior"].attrs.items() if key != "parts"}
    attrs = parts_of(idata).get(name, unfinished) | {"part": name}
    groups["posterior"] = groups["posterior"].copy()
    groups["posterior"].attrs = attrs
    return compat.make_result(groups, attrs)


def with_part(idata: Any, name: str, finished: Any) -> Any:
    """The whole fit, with all that has been added to one part of it."""
    groups, own = compat.groups(idata), compat.groups(finished)
    attrs = own["posterior"].attrs
    parts = json.dumps(parts_of(idata) | {name: attrs}, default=lambda x: np.asarray(x).tolist())
    added = {"parts": parts, "crmodels_format": attrs["crmodels_format"]}
    whole = groups["posterior"].attrs | added
    for key, group in own.items():
        if key in _OF_THE_MODEL:
            groups[key] = renamed(group, outward(name))
        elif key not in _OF_THE_SAMPLER:
            groups[f"{name}::{key}"] = group
    groups["posterior"].attrs = whole
    return compat.make_result(groups, {**idata.attrs, **added})


def renamed(group: xr.Dataset, rename: Rename) -> xr.Dataset:
    names: set[Hashable] = {*group.variables, *group.dims} - {"chain", "draw"}
    return group.rename({x: rename(str(x)) for x in names})


def move(source: pm.Model, target: pm.Model, rename: Rename) -> None:
    """Give `target` the variables and dims of `source`, renamed. `source` is then of no use."""
    for dim, labels in source.coords.items():
        length = source.dim_lengths[dim]
        length.name = rename(dim)
        target.add_coord(length.name, labels, length=length)
    named = dict(source.named_vars)
    for name, variable in named.items():
        variable.name = rename(name)
    for variable, value in source.rvs_to_values.items():
        if value.name is not None and not any(value is x for x in named.values()):
            value.name = rename(value.name)
        transform = source.rvs_to_transforms[variable]
        target.create_value_var(
            variable, default_transform=None, transform=transform, value_var=value
        )
    for variable, start in source.rvs_to_initial_values.items():
        target.set_initval(variable, start)
    for kind in "free_RVs", "observed_RVs", "deterministics", "potentials", "data_vars":
        for variable in getattr(source, kind):
            getattr(target, kind).append(variable)
    for name, variable in named.items():
        dims = source.named_vars_to_dims.get(name)
        target.add_named_variable(variable, dims and tuple(x and rename(x) for x in dims))


def _model_part(model: pm.Model, name: str) -> pm.Model:
    starts: Mapping = model.rvs_to_initial_values
    twin = object.__new__(type(model))  # PyMC will not copy a model that has starting values
    vars(twin).update(vars(model), rvs_to_initial_values={})
    copied = clone_model(twin)
    for variable, start in starts.items():
        copied.set_initval(copied.named_vars[variable.name], start)
    move(copied, own := pm.Model(model=None), inward(name))
    return own
