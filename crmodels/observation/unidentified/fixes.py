"""Whether telemetry tells the story that the detectors do. Many fixes outweigh any records."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import softmax

from crmodels.draws import Values, medians
from crmodels.findings import Finding
from crmodels.observation.spatial.detection import SLOT

if TYPE_CHECKING:
    from crmodels.observation.unidentified.model import Unidentified

_CANDIDATES, _REPLICATES = 2000, 400
_CRITICAL_Z = 3.3
_MATERIAL = 1.15  # a factor in sigma


def of_fixes(model: "Unidentified", values: Values) -> Iterator[Finding]:
    if not len(model.roster.fixes):
        return
    if stray := _stray(model):
        yield Finding(
            "stray_fixes",
            True,
            f"A few fixes set sigma: {stray}.",
            "Correct or remove fixes that are errors or excursions, and fit again.",
        )
        return
    seen, expected = _distances(model, medians(values))
    if not seen or not expected.std():
        return
    factor = np.sqrt(seen / max(expected.mean(), 1e-300))
    z = (np.cbrt(seen) - np.cbrt(expected).mean()) / np.cbrt(expected).std()
    if abs(z) > _CRITICAL_Z and abs(np.log(factor)) > np.log(_MATERIAL):
        yield Finding(
            "telemetry_disagrees",
            True,
            f"Identified animals were recorded {factor:.2g} times as far from the middle of their "
            f"ranges as the fit allows (z = {z:.1f}), so the fixes and the detectors disagree, and "
            "sigma and N may be biased.",
            "Check that each collar has the right id, and that its fixes cover the same weeks as "
            "the detectors and are thinned until independent. Compare a fit without telemetry.",
        )


def _stray(model: "Unidentified") -> str:
    """The worst fix in words, if those that no normal range would give inflate the spread."""
    fixes = model.roster.fixes
    groups = fixes.groupby("animal")[["x", "y"]]
    squares = ((fixes[["x", "y"]] - groups.transform("median")) ** 2).sum(axis=1)
    if len(squares) < 10 or not (variance := squares.median() / (2 * np.log(2))):
        return ""
    is_stray = squares > 100 * variance
    if squares.mean() <= _MATERIAL**2 * squares[~is_stray].mean():
        return ""
    worst = fixes.loc[squares.idxmax()]
    return (
        f"that of animal {worst['individual']} at ({worst['x']:.7g}, {worst['y']:.7g}) is "
        f"{np.sqrt(squares.max()):,.3g} {model.data.units} from its others, where "
        f"{np.sqrt(squares.median()):,.3g} is usual"
    )


def _distances(model: "Unidentified", values: dict) -> tuple[float, np.ndarray]:
    """The records' squared distances from their animals' middles, and the same for replicates.

    A middle is the mean of an animal's fixes, or else of its records. Replicates keep its number of
    records.
    """
    single, layout, plan = model.single, model.sightings.layout, model.sightings.plan
    vector, rng = single.vector_at(values), np.random.default_rng(0)
    fixes, middles, _ = model.roster.spread(model.roster.fixes)
    seen, expected = 0.0, np.zeros(_REPLICATES)
    for i, case in enumerate(plan.cases[: model.data.n]):
        columns, mask = layout.columns[case["stratum"]], model.masks[case["stratum"]]
        records, size = plan.records[case["start"] : case["stop"]], len(columns.effort)
        y = np.bincount(records["column"], records["count"], layout.longest)[:size]
        if not fixes[i] and y.sum() < 2:
            continue
        xy = columns.array.xy[columns.detector]
        links = layout.links(case["first_kind"], vector)
        if fixes[i]:
            spread = np.exp(links[0, SLOT["sigma"]]) / np.sqrt(fixes[i])
            centres = rng.normal(middles[i], spread, (_CANDIDATES // 4, 2))
        else:
            centres = mask.points[rng.integers(len(mask), size=_CANDIDATES)]
            centres = centres + rng.uniform(-0.5, 0.5, centres.shape) * mask.spacing
        distance = np.linalg.norm(centres[:, None] - xy, axis=-1)
        rates = single.hazard_at(vector, links, distance) * columns.effort + 1e-300
        totals = rates.sum(axis=1)
        weights = softmax(y.sum() * np.log(totals) - values.get("p_identify", 1.0) * totals)
        shares = (rates / totals[:, None])[rng.choice(len(centres), _REPLICATES, p=weights)]
        counts = np.vstack([y, rng.multinomial(int(y.sum()), shares)])
        middle = np.tile(middles[i], (len(counts), 1)) if fixes[i] else counts @ xy / y.sum()
        squares = (counts * ((xy - middle[:, None]) ** 2).sum(axis=-1)).sum(axis=1)
        seen, expected = seen + squares[0], expected + squares[1:]
    return seen, expected
