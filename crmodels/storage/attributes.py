"""The attributes in which a fit says what was fitted."""

import json
from collections.abc import Mapping
from importlib.metadata import version
from typing import Any

import xarray as xr

import crmodels
from crmodels import compat
from crmodels.captures import Captures
from crmodels.errors import ModelError
from crmodels.formulations import STAGE_ONE
from crmodels.specification import Specification
from crmodels.specification.matching import refuse_parts

FORMAT_VERSION = 3
"""The newest version of a fit's attributes, stored as `crmodels_format`.

Version 2 marks a fit whose study has unmarked records, marks or telemetry, and version 3 one of
lists, removals or batch marks. Others are version 1.
"""


def describe(specification: Specification, seed: int) -> dict[str, Any]:
    """A fit's attributes, in types that netCDF keeps."""
    data, population = specification.data, specification.population
    attrs: dict[str, Any] = {
        "crmodels_format": 2 if data._has_unmarked_parts else 1,
        "crmodels_version": crmodels.__version__,
        **{f"{name}_version": version(name) for name in ("pymc", "pytensor", "arviz", "numpy")},
        "random_seed": seed,
        "method": specification.method,
        "observation": str(specification.observation),
        "N_prior": str(population),
        "priors": json.dumps(specification.described_priors()),
        "n": data.n,
        "occasions": data.occasions,
        "data_fingerprint": data.fingerprint(),
    }
    if data.kind != "histories":
        attrs |= {"crmodels_format": 3, "data_kind": data.kind}
    if population.M is not None:
        attrs["M"] = population.M
    if specification.areas is not None:
        attrs["area"] = float(specification.areas.by_stratum.sum())
        attrs["area_unit"] = specification.areas.unit
    if data.notes:
        attrs["data_notes"] = "; ".join(data.notes)
    if data.is_spatial:
        attrs["distance_unit"] = data.units
    if specification.observation.joint is not None:
        attrs["data_records"] = _records_in_words(data)
    return attrs


def _records_in_words(data: Captures) -> str:
    """What a study holds besides n. Only fits with unidentified records have this attribute."""
    tables = {"unidentified": data.unidentified, "unmarked": data.unmarked}
    totals = {"identified": data.records.count.sum()} if data.n else {}
    totals |= {kind: x["count"].sum() for kind, x in tables.items() if x is not None}
    parts = [", ".join(f"{total:,} {kind}" for kind, total in totals.items()) + " records"]
    if data.marked is not None:
        parts.append(f"{data.marked.sum():,} marked animals")
    if data.telemetry is not None:
        parts.append(f"{len(data.telemetry):,} fixes")
    return "; ".join(parts)


def posterior_of(idata: Any) -> xr.Dataset:
    """The posterior of a fit that crmodels has finished, in a format that this version knows."""
    return checked_format(compat.group(idata, "posterior"))


def checked_format(posterior: xr.Dataset) -> xr.Dataset:
    check_version(posterior)
    refuse_parts(posterior)
    return posterior


def check_version(posterior: xr.Dataset) -> None:
    if "crmodels_format" not in posterior.attrs:
        raise ModelError(
            "These draws are not a crmodels fit. Sample with crmodels.sample(model), or pass draws "
            "from pm.sample through crmodels.recover_abundance(idata, model)."
        )
    if (version := posterior.attrs["crmodels_format"]) > FORMAT_VERSION:
        raise ModelError(f"This fit has format version {version}. Upgrade crmodels to read it.")


def awaits_stage_two(attrs: Mapping[Any, Any]) -> bool:
    """Whether these are the attributes of stage one, before `pprb`."""
    return attrs["method"] in STAGE_ONE and "pprb_ess" not in attrs
