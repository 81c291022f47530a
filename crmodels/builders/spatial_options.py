"""The arguments that all spatial builders share, checked and turned into a model's parts."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from crmodels.abundance.population import Population
from crmodels.abundance.regression import LogLinear, Regression
from crmodels.arguments import one_of
from crmodels.builders.assemble import Request
from crmodels.captures import Captures, Mask
from crmodels.errors import ModelError, warn
from crmodels.formulas import as_columns, check_complete, stratum_columns
from crmodels.kernels.spatial.engines import refuse_above
from crmodels.observation.spatial.detection import as_detection
from crmodels.observation.spatial.model import SpatialOptions
from crmodels.specification import Areas

MAX_PAIRS = 500_000_000
MAX_CELLS = 2_000_000
_SQUARE_METRES = {"m": 1.0, "km": 1e6, "ha": 1e4, "km2": 1e6}


class SpatialArguments:
    """Those of detection and of density, as `scr` describes them."""

    def __init__(
        self,
        detection: Any,
        formulas: Mapping[str, str | None],
        covariates: Mapping[str, str] | None,
        density: str | None,
        family: str | None,
        density_unit: str,
        centres: str,
    ):
        self.covariates, self.density, self.family = covariates, density, family
        one_of(centres, "centres", ("cells", "continuous"))
        self.is_continuous = centres == "continuous"
        self.unit = {"km²": "km2", "km^2": "km2", "hectare": "ha"}.get(density_unit, density_unit)
        one_of(self.unit, "density_unit", ("ha", "km2"))
        self.function = function = as_detection(detection)
        self.formulas = {key: text for key, text in formulas.items() if text is not None}
        if unknown := sorted(set(self.formulas) - set(function.standard)):
            raise ModelError(
                f"The detection function {function.name} has no {unknown[0]}. It takes formulas "
                f"for: {', '.join(function.standard)}."
            )

    def on_masks(
        self, request: Request, masks: list[Mask], kind: str
    ) -> tuple[Population, Areas, SpatialOptions]:
        per_unit = _SQUARE_METRES[request.data.units] / _SQUARE_METRES[self.unit]
        areas = Areas(np.array([own.area for own in masks]) * per_unit, self.unit)
        options = SpatialOptions(
            self.function, kind, self.formulas, self.covariates, is_continuous=self.is_continuous
        )
        if self.density is None and self.family is None:
            return request.population(areas.by_stratum), areas, options
        population, designs = _density_model(request, masks, areas, self.density, self.family)
        return (
            population,
            areas,
            replace(options, cell_designs=designs, density=population.coefficients),
        )


def kind_of(data: Captures, counts: str | None) -> str:
    """The likelihood that its detectors have."""
    if data.detector_type == "count":
        one_of(counts or "poisson", "counts", ("poisson", "binomial"))
        return counts or "poisson"
    if counts is not None:
        raise ModelError(f"counts applies to count detectors, and these are {data.detector_type}.")
    if data.detector_type == "single":
        warn(
            "Single-catch traps are fitted with the multi-catch likelihood. Density is little "
            "affected, but g0 is biased low when many traps are occupied."
        )
    return "proximity" if data.detector_type == "proximity" else "multi"


def checked_masks(data: Captures, mask: Any, is_continuous: bool, scale: float) -> list[Mask]:
    """One checked mask for each stratum."""
    labels, arrays = list(data.strata.index), data.detectors or ()
    if isinstance(mask, Mapping):
        masks = [mask.get(label, mask.get(str(label))) for label in labels]
    else:
        masks = list(mask) if isinstance(mask, list | tuple) else [mask] * len(labels)
    if len(masks) != len(labels) or not all(isinstance(own, Mask) for own in masks):
        raise ModelError(
            f"mask must be a Mask, or a list or dict with one for each of the {len(labels)} "
            "sessions. Make one with Mask.around(data)."
        )
    refuse_above(sum(map(len, masks)), MAX_CELLS, "the number of mask cells in all sessions")
    pairs = sum(len(array) * len(own) for array, own in zip(arrays, masks, strict=True))
    refuse_above(pairs, MAX_PAIRS, "detectors x mask cells")
    records, reach = data.records, 4 * scale
    for s, (array, own) in enumerate(zip(arrays, masks, strict=True)):
        caught = np.flatnonzero(data.stratum_index[records.animal] == s)
        gaps = KDTree(own.points).query(array.xy)[0][records.detector[caught]]
        if (far := np.flatnonzero(gaps > max(reach, 2 * own.spacing))).size:
            i = caught[far[0]]
            raise ModelError(
                f"No mask cell can explain the capture of animal {data.ids[records.animal[i]]} at "
                f"detector {array.ids[records.detector[i]]}: the nearest cell is "
                f"{gaps[far[0]]:,.4g} {data.units} away, and animals move about {reach / 4:.3g} "
                f"{data.units}. Give a mask that surrounds the detectors, in the same coordinates."
            )
    if is_continuous and any(len(own) == 1 and own.buffer_edge[0] for own in masks):
        raise ModelError(
            "A mask of one cell keeps its area but not its shape, which continuous centres need. "
            "Give it a smaller spacing."
        )
    return masks


def _density_model(
    request: Request, masks: list[Mask], areas: Areas, density: str | None, family: str | None
) -> tuple[Regression, list[np.ndarray] | None]:
    """The regression, and each stratum's design over its cells if density varies among them."""
    data, formula = request.data, LogLinear("~ 1" if density is None else density, "density")
    frame = stratum_columns(data.strata)
    cells = as_columns(
        pd.concat(
            [own.covariates.assign(x=own.points[:, 0], y=own.points[:, 1]) for own in masks],
            ignore_index=True,
        )
    )
    formula.check_names([*frame.columns, *cells.columns])
    check_complete(frame, formula.variables, data.strata.index, "session")
    by_cell = formula.variables & set(cells.columns)
    if by_cell & set(frame.columns):
        raise ModelError(
            f"Both the mask and the sessions have {min(by_cell & set(frame))!r}. Rename one."
        )
    if by_cell & set(formula.groups).union(*(offset.variables for offset in formula.offsets)):
        raise ModelError("In density, offsets and random intercepts may use only session columns.")
    sizes = np.array([len(own) if by_cell else 1 for own in masks])
    stratum = np.repeat(np.arange(len(masks)), sizes)
    frame = frame.iloc[stratum].reset_index(drop=True)
    if by_cell:
        check_complete(cells, by_cell, np.concatenate([np.arange(1, c + 1) for c in sizes]), "cell")
        frame = frame.join(cells[sorted(by_cell)])
    log_area = np.log(areas.by_stratum / sizes)[stratum]
    population = request.regression(formula, frame, sizes, log_area, family or "poisson")
    design = population.coefficients.working_design(population.design)
    return population, np.split(design, np.cumsum(sizes)[:-1]) if by_cell else None
