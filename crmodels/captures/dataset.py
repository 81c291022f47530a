"""A study as an xarray Dataset of plain types, and back."""

import datetime
import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from crmodels.captures import arrays, kinds, marks, tallies, telemetry, values
from crmodels.captures.container import Captures
from crmodels.captures.design import Design, strata_table
from crmodels.captures.detectors import Detectors
from crmodels.captures.extras import IDENTITY, KINDS
from crmodels.captures.mask import Mask
from crmodels.captures.records import Records
from crmodels.captures.study import Parts, Study

_EXTRA_DIMS = {
    "periods": ("occasion",),
    "times": ("period",),
    "states": ("state",),
    "state": ("record",),
    "unidentified": ("unidentified", "field"),
    "unmarked": ("unmarked", "field"),
    "marked": ("stratum",),
    "lists": ("occasion",),
    "effort": ("stratum", "occasion"),
    "is_batches": (),
}
_MARKING = "marking_"


def to_dataset(data: Study) -> xr.Dataset:
    """Every part of `data`. Distinct detector arrays are laid end to end along `detector`."""
    design = data._parts.design
    labels = design.strata.index
    variables: dict[str, Any] = {
        f"record_{name}": ("record", column) for name, column in data.records._asdict().items()
    }
    variables["stratum_index"] = ("individual", data.stratum_index)
    variables["lost"] = ("individual", data.lost)
    variables["sampled"] = (("stratum", "occasion"), data.sampled)
    coords: dict[str, Any] = {
        "individual": data.ids,
        "stratum": labels.to_numpy()
        if labels.dtype.kind in "iu"
        else ("stratum", design.labels, _originals(labels)),
        "occasion": np.arange(1, data.occasions + 1),
    }
    tables = {
        "individual": data.individuals,
        "stratum": data.strata,
        "occasion": data.occasion_table,
    }
    tables["record"] = data.measurements
    for name, dims in _EXTRA_DIMS.items():
        if (array := getattr(data._extras, name)) is not None:
            variables[f"extra_{name}"] = dims, array
    attrs = {}
    if data.detectors is not None:
        first, size, xy, usage, coords["detector"] = design.stacked
        variables |= {"x": ("detector", xy[:, 0]), "y": ("detector", xy[:, 1])}
        variables |= {"first_detector": ("stratum", first), "detector_count": ("stratum", size)}
        variables["usage"] = (("detector", "occasion"), usage)
        tables["detector"] = pd.concat(array.covariates for array in dict.fromkeys(data.detectors))
        attrs = {"detector_type": data.detector_type, "units": data.units, "crs": data.crs or ""}
    if not data.n:
        attrs["has_occasions"] = "yes" if data.has_occasions else "no"
    if (fixes := data.telemetry) is not None:
        variables |= {f"fix_{name}": ("fix", fixes[name].to_numpy()) for name in fixes}
    if data.marking is not None:
        inner = to_dataset(data.marking)
        attrs |= {f"{_MARKING}{name}": value for name, value in inner.attrs.items()}
        for title, x in inner.variables.items():
            axes = [f"{_MARKING}{dim}" for dim in x.dims]
            variables[f"{_MARKING}{title}"] = axes, x.values, x.attrs
    if data.notes:
        attrs["notes"] = json.dumps(data.notes)
    for dim, table in tables.items():
        for position, name in enumerate(table):
            # A covariate's name may be no legal netCDF name, so it travels as an attribute.
            plain = name.isascii() and name.isidentifier()
            key = f"{dim}_covariate_{name if plain else position}"
            variables[key] = _encode(dim, name, table[name])
    return xr.Dataset(variables, coords, attrs).copy(deep=True)


def from_dataset(dataset: xr.Dataset) -> Parts:
    """The inverse of `to_dataset`, with every check of a constructor."""
    strata = _table(dataset, "stratum").set_axis(
        _restored(dataset["stratum"].values, dataset["stratum"].attrs)
    )
    space: dict[str, Any] = {}
    if "detector" in dataset.dims:
        xy = np.column_stack([dataset["x"], dataset["y"]])
        ids, usage = dataset["detector"].values, dataset["usage"].values
        table = _table(dataset, "detector")
        spans = list(
            zip(dataset["first_detector"].values, dataset["detector_count"].values, strict=True)
        )
        made = {}
        for first, size in set(spans):
            rows = slice(first, first + size)
            own = table.iloc[rows]
            own = own.dropna(axis=1, how="all") if size < len(table) else own
            made[first, size] = Detectors(
                xy[rows], ids=ids[rows], usage=usage[rows], covariates=own
            )
        space = {name: dataset.attrs[name] for name in ("detector_type", "units")}
        space["detectors"] = [made[span] for span in spans]
    design = Design(
        strata_table(strata, None),
        sampled=dataset["sampled"].values,
        occasion_table=_table(dataset, "occasion"),
        **space,
    )
    design._set(crs=dataset.attrs.get("crs") or None)
    index = values.whole_numbers(dataset["stratum_index"].values, "stratum_index")
    if len(index) or "has_occasions" not in dataset.attrs:
        arrays.check_animals(len(index))
    records = arrays.index_records(*(dataset[f"record_{name}"].values for name in Records._fields))
    parts = arrays.populate(
        design,
        records,
        np.arange(len(strata))[index],
        ids=dataset["individual"].values,
        individuals=_table(dataset, "individual"),
        lost=dataset["lost"].values,
    )
    own = {x: dataset[f"extra_{x}"].values for x in _EXTRA_DIMS if f"extra_{x}" in dataset}
    if not len(index):
        parts = parts._replace(has_occasions=dataset.attrs["has_occasions"] == "yes")
    table = _table(dataset, "record")
    identity = {name: own.pop(name) for name in IDENTITY if name in own}
    kind = kinds.checked({x: own.pop(x) for x in KINDS.values() if x in own}, design)
    parts = arrays.with_extras(
        parts, records, measurements=table if len(table.columns) else None, **own
    )
    parts = parts._replace(notes=tuple(map(str, json.loads(dataset.attrs.get("notes", "[]")))))
    return _with_identity(parts._replace(extras=parts.extras._replace(**kind)), dataset, identity)


def _with_identity(parts: Parts, dataset: xr.Dataset, stored: dict[str, Any]) -> Parts:
    own: dict[str, Any] = {}
    for name in {"unidentified", "unmarked"} & set(stored):
        rows = values.whole_numbers(stored[name], name, -1).reshape(-1, 4)
        own[name] = tallies.checked(rows, parts.design, name)
    if "fix_x" in dataset:
        stratum = np.arange(len(parts.design.labels))[dataset["fix_stratum"].values]
        ids = values.texts(dataset["fix_individual"].values, "individual")
        xy = np.column_stack([dataset["fix_x"], dataset["fix_y"]])
        own["telemetry"] = telemetry.table(stratum, ids, xy)
    parts = parts._replace(extras=parts.extras._replace(**own))
    return marks.with_marks(parts, marked=stored.get("marked"), marking=_marking(dataset))


def _marking(dataset: xr.Dataset) -> Captures | None:
    def inner(named: Mapping[Any, Any]) -> dict[str, Any]:
        return {k.removeprefix(_MARKING): x for k, x in named.items() if k.startswith(_MARKING)}

    variables = {
        name: ([dim.removeprefix(_MARKING) for dim in x.dims], x.values, x.attrs)
        for name, x in inner(dataset.variables).items()
    }
    if not variables:
        return None
    return Captures._of(from_dataset(xr.Dataset(variables, attrs=inner(dataset.attrs))))


def _encode(dim: str, name: str, column: pd.Series) -> tuple[str, Any, dict[str, str]]:
    attrs = {"covariate": name}
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biufM":
        return dim, column.to_numpy(), attrs
    if pd.api.types.is_numeric_dtype(column):
        return dim, column.to_numpy(dtype=float, na_value=np.nan), attrs
    text = np.array(["" if pd.isna(x) else values.text_of(x) for x in column], dtype=object)
    absent = ""
    while (text[column.notna().to_numpy()] == absent).any():
        absent += "?"
    text[column.isna().to_numpy()] = attrs["missing_text"] = absent
    if isinstance(column.dtype, pd.CategoricalDtype):
        attrs["levels"] = json.dumps([values.text_of(x) for x in column.cat.categories])
        if column.cat.categories.dtype.kind in "biuf":
            attrs["level_values"] = json.dumps(column.cat.categories.tolist())
        else:
            attrs |= _originals(column.cat.categories)
        if column.cat.ordered:
            attrs["ordered"] = "yes"
    else:
        attrs |= _originals(column.dropna().unique())
    return dim, text, attrs


def _originals(distinct: Any) -> dict[str, str]:
    """An attribute for the numbers, flags and dates among labels. As text they sort otherwise."""
    found: dict[str, Any] = {}
    for x in distinct:
        if isinstance(x, int | float | np.number | np.bool_):
            found[values.text_of(x)] = np.asarray(x).item()
        elif isinstance(x, datetime.date):
            kind = "time" if isinstance(x, datetime.datetime) else "date"
            found[values.text_of(x)] = {kind: x.isoformat()}
    return {"originals": json.dumps(found)} if found else {}


def _restored(texts: Any, attrs: Mapping[Any, Any]) -> Any:
    def original(stored: Any) -> Any:
        if not isinstance(stored, dict):
            return stored
        return (
            pd.Timestamp(stored["time"])
            if "time" in stored
            else pd.Timestamp(stored["date"]).date()
        )

    if "originals" not in attrs:
        return texts
    known = {text: original(x) for text, x in json.loads(attrs["originals"]).items()}
    return [known.get(x, x) for x in texts]


def _table(dataset: xr.Dataset, dim: str) -> pd.DataFrame:
    columns = {}
    for variable in dataset.data_vars.values():
        if variable.dims == (dim,) and "covariate" in variable.attrs:
            column = pd.Series(variable.values)
            if "missing_text" in variable.attrs:
                column = column.mask(column == variable.attrs["missing_text"])
            if "levels" in variable.attrs:
                column = column.astype(pd.CategoricalDtype(json.loads(variable.attrs["levels"])))
            if "level_values" in variable.attrs:
                column = column.cat.rename_categories(json.loads(variable.attrs["level_values"]))
            elif "levels" in variable.attrs:
                column = column.cat.rename_categories(
                    _restored(column.cat.categories, variable.attrs)
                )
            elif "originals" in variable.attrs:
                column = pd.Series(_restored(column, variable.attrs), dtype=object)
            if "ordered" in variable.attrs:
                column = column.cat.as_ordered()
            columns[variable.attrs["covariate"]] = column
    return pd.DataFrame(columns, index=pd.RangeIndex(dataset.sizes[dim]))


def mask_to_dataset(mask: Mask) -> xr.Dataset:
    variables: dict[str, Any] = {"x": ("cell", mask.points[:, 0]), "y": ("cell", mask.points[:, 1])}
    variables["buffer_edge"] = ("cell", mask.buffer_edge)
    for i, (name, column) in enumerate(mask.covariates.items()):
        variables[f"covariate_{i}"] = _encode("cell", str(name), column)
    if mask.cover is not None:
        variables["cover"] = ("cell", mask.cover)
    sizes = {"cell_area": mask.cell_area, "replicates": mask.replicates}
    return xr.Dataset(variables, attrs={**sizes, "crs": mask.crs or ""})


def mask_from_dataset(dataset: xr.Dataset) -> Mask:
    area, replicates = float(dataset.attrs["cell_area"]), int(dataset.attrs["replicates"])
    points = np.column_stack([dataset["x"], dataset["y"]])
    mask = Mask(points, area / max(replicates, 1), _table(dataset, "cell"), replicates=replicates)
    edge = dataset["buffer_edge"].to_numpy().astype(bool).reshape(len(mask))
    mask._set(cell_area=area, buffer_edge=edge, crs=dataset.attrs["crs"] or None)
    if "cover" in dataset:
        mask._set(cover=dataset["cover"].to_numpy().astype(float).reshape(len(mask)))
    return mask
