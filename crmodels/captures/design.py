"""What the field crew did: strata, occasions and detectors, apart from what was caught."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from crmodels.captures import coordinates, values
from crmodels.captures.detectors import Detectors, as_detectors
from crmodels.captures.values import Bools, Floats, Immutable, Ints, Texts
from crmodels.choices import DetectorType, Units
from crmodels.errors import DataError

DETECTOR_TYPES = ("proximity", "count", "multi", "single")
WHOLE_STUDY = "all"


class Design(Immutable):
    """A validated design. The arguments are those that `Captures` documents.

    `strata` is a table from `strata_table`. `least_occasions` is the number of occasions, overall
    or a stratum, to assume when neither `occasions`, `sampled` nor usage gives it.
    """

    strata: pd.DataFrame
    labels: Texts
    sampled: Bools
    occasion_table: pd.DataFrame
    detectors: tuple[Detectors, ...] | None
    detector_type: DetectorType | None
    units: Units
    crs: str | None

    def __init__(
        self,
        strata: pd.DataFrame,
        *,
        occasions: Any = None,
        least_occasions: Any = None,
        sampled: Any = None,
        occasion_table: Any = None,
        detectors: Any = None,
        detector_type: str | None = None,
        usage: Any = None,
        units: str | None = None,
        crs: Any = None,
    ) -> None:
        labels = values.texts(strata.index, "strata")
        arrays = None
        if detectors is not None:
            if detector_type not in DETECTOR_TYPES:
                raise DataError(
                    f"`detector_type` must be one of {values.listed(DETECTOR_TYPES)}, "
                    f"not {detector_type!r}."
                )
            arrays, crs = _in_plane(_arrays(detectors, usage, labels), units, crs)
        elif any(given is not None for given in (detector_type, usage, crs)):
            raise DataError("`detector_type`, `usage` and `crs` need `detectors` as well.")
        if units not in (None, *coordinates.UNITS):
            raise DataError(f"`units` must be 'm' or 'km', not {units!r}; degrees need `crs`.")

        if sampled is not None:
            sampled = _sampled_rows(sampled, len(labels))
        if occasions is None:
            occasions = _implied_occasions(sampled, arrays, occasion_table, least_occasions)
        lengths = _lengths(occasions, labels)
        grid = np.arange(lengths.max()) < lengths[:, None]
        if sampled is not None:
            if sampled.shape != grid.shape:
                raise DataError(
                    f"`sampled` covers {sampled.shape[1]} occasions, the study {grid.shape[1]}."
                )
            grid &= sampled
        if arrays is not None:
            arrays = _bind(arrays, grid, lengths)
            grid = np.array([array.usage.any(axis=0) for array in arrays])
        if (idle := ~grid.any(axis=1)).any():
            raise DataError(
                f"Stratum {values.listed(labels[idle])} was sampled on no occasion; "
                "check `sampled` and `usage`, or leave it out."
            )
        table = values.covariate_table(occasion_table, grid.shape[1], "occasion_table", "occasions")
        self._set(strata=strata, labels=labels, sampled=grid, occasion_table=table, crs=crs)
        self._set(detectors=arrays, detector_type=detector_type, units=units or "m")

    def changed(self, strata: pd.DataFrame, **changes: Any) -> "Design":
        """This design with other strata, and with `changes` to the constructor's arguments."""
        kept = {name: getattr(self, name) for name in ("occasion_table", "detector_type", "units")}
        design = Design(strata, **{**kept, **changes})
        design._set(crs=self.crs if design.detectors else None)
        return design

    @cached_property
    def stacked(self) -> tuple[Ints, Ints, Floats, Floats, Texts]:
        """Each stratum's first row and size in stacks of the distinct arrays' xy, usage and ids."""
        assert self.detectors is not None
        distinct = list({id(array): array for array in self.detectors}.values())
        starts = np.cumsum([0, *map(len, distinct)])
        start_of = {id(array): start for array, start in zip(distinct, starts, strict=False)}
        return (
            np.array([start_of[id(array)] for array in self.detectors]),
            np.array([len(array) for array in self.detectors]),
            np.concatenate([array.xy for array in distinct]),
            np.concatenate([array.usage for array in distinct]),
            np.concatenate([array.ids for array in distinct]),
        )

    def index_of(self, stratum: Any, n: int) -> Ints:
        """The row in the strata table of each of `n` animals' labels."""
        if stratum is None:
            if len(self.labels) > 1:
                raise DataError("`strata` has several rows, so `stratum` must label each animal.")
            return np.zeros(n, dtype=np.int64)
        values.one_each(stratum, n, "stratum", "animals")
        labels = values.texts(stratum, "stratum")
        index = pd.Index(self.labels).get_indexer(labels)
        if (index < 0).any():
            raise DataError(
                f"Stratum {values.listed(pd.unique(labels[index < 0]))} is not in the index of "
                f"`strata`, which holds {values.listed(self.labels)}. Add it or mend the label."
            )
        return index.astype(np.int64)


def strata_table(strata: Any, stratum: Any, *keyed: Any) -> pd.DataFrame:
    """The table of strata: as given, or else the animals' labels and the keys of any dicts."""
    if strata is None:
        found: list[Any] = []
        if isinstance(getattr(stratum, "dtype", None), pd.CategoricalDtype):
            found = list(stratum.dtype.categories)
        elif stratum is not None:
            distinct = pd.Series(np.asarray(stratum, dtype=object).ravel()).dropna().unique()
            found = sorted(distinct, key=values.natural_key)
        by_text = {values.text_of(label): label for label in found}
        keys = {values.text_of(k): k for d in keyed if isinstance(d, Mapping) for k in d}
        if set(keys) - set(by_text):
            by_text = dict(sorted((keys | by_text).items(), key=lambda x: values.natural_key(x[0])))
        strata = list(by_text.values()) or [WHOLE_STUDY]
    if not isinstance(strata, pd.DataFrame | Mapping):
        strata = pd.DataFrame(index=list(strata))
    strata = pd.DataFrame(strata)
    if "stratum" in strata.columns:
        strata = strata.set_index("stratum")
    if not len(strata.index):
        raise DataError("`strata` has no rows; give one a stratum, indexed by its label.")
    labels = values.texts(strata.index, "strata")
    if (repeated := pd.Index(labels).duplicated()).any():
        raise DataError(f"`strata` repeats {values.listed(labels[repeated])}; keep one row each.")
    table = values.covariate_table(strata, len(labels), "strata", "strata")
    table.index = pd.Index(list(strata.index), name="stratum", tupleize_cols=False)
    return table


def by_stratum(given: Any, labels: Texts, name: str) -> list[Any]:
    """One entry a stratum, from a dict or Series by label or from a sequence in table order."""
    if isinstance(given, Mapping | pd.Series):
        entries = {values.text_of(label): entry for label, entry in given.items()}
        if absent := [label for label in labels if label not in entries]:
            raise DataError(f"`{name}` has no entry for stratum {values.listed(absent)}.")
        if extra := sorted(set(entries) - set(labels)):
            raise DataError(f"`{name}` names stratum {values.listed(extra)}, which `strata` lacks.")
        return [entries[label] for label in labels]
    if len(given) != len(labels):
        raise DataError(
            f"`{name}` has {len(given)} entries for {len(labels)} strata "
            f"({values.listed(labels)}); give one in all, or one a stratum."
        )
    return list(given)


def _is_one_a_stratum(given: Any) -> bool:
    if isinstance(given, list | tuple) and given:
        first = given[0]
        return isinstance(first, Detectors | pd.DataFrame) or np.ndim(first) == 2
    return isinstance(given, Mapping) or (isinstance(given, np.ndarray) and given.ndim == 3)


def _arrays(detectors: Any, usage: Any, labels: Texts) -> tuple[Detectors, ...]:
    layouts, efforts = (
        by_stratum(given, labels, name) if _is_one_a_stratum(given) else [given] * len(labels)
        for name, given in (("detectors", detectors), ("usage", usage))
    )
    made: dict[tuple[int, int], Detectors] = {}
    for layout, effort in zip(layouts, efforts, strict=True):
        if (id(layout), id(effort)) not in made:
            array = as_detectors(layout)
            made[id(layout), id(effort)] = array if effort is None else array._with(usage=effort)
    return tuple(made[id(a), id(b)] for a, b in zip(layouts, efforts, strict=True))


def _in_plane(
    arrays: tuple[Detectors, ...], units: str | None, crs: Any
) -> tuple[tuple[Detectors, ...], str | None]:
    distinct = list(dict.fromkeys(arrays))
    if crs is None:
        for array in distinct if units is None else ():
            if coordinates.looks_like_degrees(array.xy):
                x, y = array.xy[0]
                raise DataError(
                    f"The detectors' coordinates, such as ({x:g}, {y:g}), look like degrees. Give "
                    "crs='EPSG:4326' to project longitude and latitude, or units='m' or 'km' if "
                    "they are planar."
                )
        return arrays, None
    if units not in (None, "m"):
        raise DataError("With `crs` the coordinates become metres; leave `units` out.")
    target = coordinates.metric_crs(np.concatenate([array.xy for array in distinct]), crs)
    moved = {a: a._with(xy=coordinates.transform(a.xy, crs, target)) for a in distinct}
    return tuple(moved[array] for array in arrays), target


def _sampled_rows(sampled: Any, strata: int) -> Bools:
    rows = np.atleast_2d(values.flags(sampled, "sampled"))
    if rows.ndim != 2 or len(rows) not in (1, strata):
        raise DataError(
            f"`sampled` must have shape (occasions,) or ({strata}, occasions), not {rows.shape}."
        )
    return np.broadcast_to(rows, (strata, rows.shape[1]))


def _implied_occasions(
    sampled: Bools | None, arrays: tuple[Detectors, ...] | None, table: Any, least: Any
) -> Any:
    if sampled is not None:
        return sampled.shape[1]
    widths = np.array([array.usage.shape[1] for array in arrays or ()], dtype=int)
    if table is not None and not widths.any():
        return len(pd.DataFrame(table))
    if least is None and not (widths.size and widths.all()):
        raise DataError("`occasions` is needed: the number of occasions in the study.")
    return np.where(widths > 0, widths, 0 if least is None else least) if widths.size else least


def _lengths(occasions: Any, labels: Texts) -> Ints:
    if isinstance(occasions, Mapping) or np.ndim(occasions):
        occasions = by_stratum(occasions, labels, "occasions")
    lengths = np.broadcast_to(values.whole_numbers(occasions, "occasions", 1), len(labels))
    if lengths.max() > values.MAX_OCCASIONS:
        raise DataError(
            f"{lengths.max():,} occasions is past the limit of {values.MAX_OCCASIONS:,}. "
            "Number occasions 1, 2, 3, ..., or pool them."
        )
    _check_size(len(labels), int(lengths.max()), "strata")
    return lengths


def _check_size(rows: int, occasions: int, what: str) -> None:
    if rows * occasions > values.MAX_CELLS:
        raise DataError(
            f"{rows:,} {what} on {occasions:,} occasions is past the limit of "
            f"{values.MAX_CELLS:,} combinations. Pool occasions."
        )


def _bind(arrays: tuple[Detectors, ...], grid: Bools, lengths: Ints) -> tuple[Detectors, ...]:
    """The arrays with usage on every occasion, equal ones being the same object."""
    keys = [(array, row.tobytes()) for array, row in zip(arrays, grid, strict=True)]
    _check_size(sum(len(array) for array, _ in set(keys)), grid.shape[1], "detectors")
    made: dict[tuple[Detectors, bytes], Detectors] = {}
    for key, row, length in zip(keys, grid, lengths, strict=True):
        if key in made:
            continue
        array = key[0]
        width = array.usage.shape[1]
        if width and not length <= width <= len(row):
            raise DataError(f"`usage` covers {width} occasions, but the study has {length}.")
        usage = np.ones((len(array), len(row)))
        usage[:, :width] = array.usage
        made[key] = array._with(usage=usage * row)
    shared = {array: array for array in made.values()}
    return tuple(shared[made[key]] for key in keys)
