"""The marking occasions, sightings and telemetry in a session of one of secr's capthists."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from crmodels.captures import Detectors, values
from crmodels.captures.values import Bools, Texts
from crmodels.errors import DataError
from crmodels.io.containers import rframes
from crmodels.io.containers.rfile import RValue

COUNTS = {"unmarked": "Tu", "unidentified": "Tm"}


@dataclass
class Session:
    """An animal x occasion x detector array, and what goes with it. `kinds` is by occasion."""

    y: np.ndarray
    ids: Texts
    covariates: pd.DataFrame
    array: Detectors | None
    kinds: list[str]

    def part(self, occasions: Bools, detectors: Bools) -> "Session":
        """These occasions and detectors, with the animals that they caught."""
        assert self.array is not None
        y, old = self.y[:, occasions][:, :, detectors], self.array
        seen = y.any(axis=(1, 2))
        array = Detectors(
            old.xy[detectors],
            ids=old.ids[detectors],
            usage=old.usage[detectors][:, occasions] if old.usage.size else None,
            covariates=old.covariates[detectors],
        )
        kinds = list(np.array(self.kinds)[occasions])
        return Session(y[seen], self.ids[seen], self.covariates[seen], array, kinds)


@dataclass
class Phases:
    """A session taken apart. `listed` counts its animals, and `unseen` those with no record."""

    study: Session
    marking: Session | None = None
    counts: dict[str, Any] | None = None
    fixes: pd.DataFrame | None = None
    is_resighting: bool = False
    listed: int = 0
    unseen: int = 0


def phases(whole: Session, value: RValue, name: str) -> Phases:
    """Part the marking occasions from the sighting ones, and both from telemetry."""
    if "nontarget" in value.attributes:
        raise DataError(
            f"{name} holds interference (nontarget), which no model here uses. In R, remove it."
        )
    if "Tn" in value.attributes and np.nansum(_matrix(value.attributes["Tn"], name)):
        raise DataError(
            f"{name} holds sightings of animals that may or may not have been marked (Tn), which "
            "no model here uses. If marked and unmarked animals are in doubt equally often, set "
            "Tn(x) <- NULL in R."
        )
    traps = value.attributes.get("traps")
    markocc = np.array(traps.attribute("markocc") if traps else [], dtype=float)
    stated = [key for key in (*COUNTS.values(), "telemetryxy") if key in value.attributes]
    if not stated and (markocc == 1).all():
        return Phases(whole)
    _, size, width = whole.y.shape
    if traps is None or whole.array is None or len(whole.array) != width:
        raise DataError(f"{name} holds sightings or telemetry, but not their detectors' places.")
    if len(whole.kinds) not in (1, size) or whole.array.usage.shape[1] not in (0, size):
        raise DataError(f"{name}: its traps do not fit its {size} occasions. Check with verify().")
    whole = replace(whole, kinds=whole.kinds * (size // len(whole.kinds)))
    is_tracked = np.array(whole.kinds) == "telemetry"
    if is_tracked.all() or "independent" in traps.attribute("telemetrytype"):
        raise DataError(
            f"{name} holds telemetry that is not linked to detections. In R, join the two with "
            "addTelemetry(type = 'concurrent'), or save the detections alone."
        )
    # secr keeps the number of fixes at a last, notional detector.
    is_real = np.arange(width) < width - is_tracked.any()
    fixes = _fixes(value, name) if "telemetryxy" in value.attributes else None
    is_marking = _marking_occasions(markocc, is_tracked, name)
    is_sighting = ~is_marking & ~is_tracked
    collared = [] if fixes is None else list(fixes["individual"])
    unseen = ~whole.y[:, ~is_tracked].any(axis=(1, 2)) & ~np.isin(whole.ids, collared)
    has_counts = any(key in stated for key in COUNTS.values())
    if unseen.any() and (is_marking.any() or not is_sighting.any()):
        raise DataError(
            f"{name}: animal {values.listed(whole.ids[unseen])} has no capture. In R, remove it."
        )
    if not is_sighting.any():
        if has_counts:
            raise DataError(f"{name} holds sightings, but `markocc` has no sighting occasion (0).")
        return Phases(whole.part(is_marking, is_real), fixes=fixes)

    def used(occasions: Bools) -> Bools:
        assert whole.array is not None
        if not whole.array.usage.size:
            return is_real
        caught = whole.y[:, occasions].any(axis=(0, 1))
        return is_real & (whole.array.usage[:, occasions].any(axis=1) | caught)

    counts = {
        kind: _counts(value.attributes[key], is_sighting, is_real, is_tracked, f"{name}: {key}")
        for kind, key in COUNTS.items()
        if key in stated
    }
    kept = used(is_sighting)
    for matrix in filter(np.ndim, counts.values()):
        kept = kept | (np.nan_to_num(matrix) != 0).any(axis=1)
    return Phases(
        whole.part(is_sighting, kept),
        whole.part(is_marking, used(is_marking)) if is_marking.any() else None,
        {kind: x[kept] if np.ndim(x) else x for kind, x in counts.items()},
        fixes,
        is_resighting=True,
        listed=len(whole.ids),
        unseen=int(unseen.sum()),
    )


def _marking_occasions(markocc: np.ndarray, is_tracked: Bools, name: str) -> Bools:
    if not len(markocc):
        return ~is_tracked
    if len(markocc) not in (len(is_tracked), (~is_tracked).sum()):
        raise DataError(
            f"{name}: `markocc` needs an entry for each of {len(is_tracked)} occasions."
        )
    codes = markocc[~is_tracked] if len(markocc) == len(is_tracked) else markocc
    if not np.isin(codes, (0, 1)).all():
        raise DataError(
            f"{name} has occasions on which marks were not looked for (`markocc` is neither 0 nor "
            "1), which no model here uses. In R, leave them out with subset(x, occasions = ...)."
        )
    if (late := np.flatnonzero(np.diff(codes) > 0)).size:
        raise DataError(
            f"{name} marks animals on occasion {late[0] + 2}, after the sightings began "
            "(`markocc`), but the models here need the same marks throughout the sightings. In R, "
            "leave out the sighting occasions before the last marking one, with subset()."
        )
    is_marking = np.zeros(len(is_tracked), dtype=bool)
    is_marking[~is_tracked] = codes == 1
    return is_marking


def _matrix(value: RValue, name: str) -> np.ndarray:
    if value.inherits("data.frame"):
        return values.numbers(rframes.frame(value), name)
    return values.numbers(value.array() if value.shape else value.values(), name)


def _counts(value: RValue, is_sighting: Bools, is_real: Bools, is_tracked: Bools, name: str) -> Any:
    """A total, or a matrix of all detectors by the sighting occasions."""
    counts, shape = _matrix(value, name), (len(is_real), len(is_sighting))
    if counts.shape == (1,):
        return counts[0]
    if counts.shape == (is_real.sum(), (~is_tracked).sum()):
        counts, inner = np.zeros(shape), counts
        counts[np.ix_(is_real, ~is_tracked)] = inner
    if counts.shape != shape:
        raise DataError(f"{name} must be one total, or detector x occasion: {shape}.")
    if (stray := np.nan_to_num(counts).any(axis=0) & ~is_sighting).any():
        raise DataError(
            f"{name} has sightings on occasion {stray.argmax() + 1}, which `markocc` does not "
            "give to sighting. Mend one of them in R."
        )
    return counts[:, is_sighting]


def _fixes(value: RValue, name: str) -> pd.DataFrame:
    frames = [pd.DataFrame({"individual": [], "x": [], "y": []}).astype({"individual": object})]
    for animal, places in value.attributes["telemetryxy"].items():
        xy = _matrix(places, f"{name}: telemetryxy")
        if xy.ndim != 2 or xy.shape[1] != 2:
            raise DataError(
                f"{name}: the telemetry of animal {animal!r} must have columns x and y."
            )
        frames += [pd.DataFrame({"individual": animal, "x": xy[:, 0], "y": xy[:, 1]})] * bool(
            len(xy)
        )
    return pd.concat(frames[1:] or frames, ignore_index=True)
