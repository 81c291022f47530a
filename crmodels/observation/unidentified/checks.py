"""Checks of the mask, the marks and the counts, where records are unidentified."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from scipy import stats
from scipy.spatial import KDTree
from scipy.special import softmax

from crmodels.draws import Values, each_draw, medians, spread_over
from crmodels.findings import Finding
from crmodels.observation.spatial import better_masks
from crmodels.observation.spatial.detection import SLOT

if TYPE_CHECKING:
    from crmodels.observation.unidentified.model import Unidentified

_DRAWS = 16
_MOST_OUTSIDE = 0.03  # of all records, from animals beyond the mask
_MOST_CELLS = 20_000
_UNLIKELY = 0.005
_MOST_RECORDS = 200  # of one animal


def rough_N(model: "Unidentified") -> float:
    """The marked animals, scaled by the share of records that they left.

    Without marks, an animal on a detector is taken to leave one record there.
    """
    data, totals, known = model.data, model.sightings.totals, len(model.group)
    if model.scheme == "unmarked":
        reach, area = 2 * np.pi * model.single.scale**2, 0.0
        for array, mask in zip(data.detectors or (), model.masks, strict=True):
            area += array.usage.any(axis=1).sum() * min(reach / mask.area, 1) / len(model.masks)
        return float(np.clip(totals["unmarked"] / area, 2, 1e4))
    marked = float(known)
    if model.scheme != "known" and data.n:
        marked = max(marked, data.n / model.single.guess_p_detect())
    own = totals["identified"] + totals.get("unidentified", 0)
    return max(marked, 1) * (1 + totals.get("unmarked", 0) / max(own, 1))


def _sigmas(model: "Unidentified", values: Values) -> np.ndarray:
    design = model.sightings.layout.design
    vector = model.single.vector_at(medians(values))
    return np.exp(design[:, SLOT["sigma"]] @ vector[: design.shape[2]])


def of_mask(model: "Unidentified", values: Values) -> Iterator[Finding]:
    sigmas, unit = _sigmas(model, values), model.data.units
    share, width = _share_outside(model, values, float(sigmas.max()))
    if share > _MOST_OUTSIDE:
        yield Finding(
            "buffer",
            True,
            f"The buffer is too narrow: the mask ends {width:,.4g} {unit} from a detector, and "
            f"animals beyond it would leave {share:.0%} of the records, which the fit gives to "
            "those within.",
            f"Widen it on every side, to buffer={max(2 * width, 4 * sigmas.max()):.3g} or more. If "
            "the habitat really ends there, give it as a polygon or as Mask(points, cell_area=).",
        )
    spacing = max(mask.spacing for mask in model.masks)
    # Fixes and many records place an animal finely, and its cell's middle then inflates sigma.
    places = model.sightings.plan.cases["weight"]
    finest = sigmas.min() / (3 if places @ (places >= 8) > places.sum() / 2 else 1)
    if not model.single.options.is_continuous and spacing > finest:
        yield Finding(
            "coarse_mask",
            True,
            f"The mask is too coarse: centres are held at the middle of cells {spacing:,.4g} "
            f"{unit} wide, and sigma is {sigmas.min():,.3g} {unit}.",
            f"Use centres='continuous', or a mask with spacing={finest / 2:.2g} or less.",
        )


def _share_outside(model: "Unidentified", values: Values, sigma: float) -> tuple[float, float]:
    """The largest for any stratum, over the posterior, with that stratum's buffer."""
    single, layout, found = model.single, model.sightings.layout, [(0.0, np.inf)]
    vectors = [single.vector_at(draw) for draw in each_draw(spread_over(values, _DRAWS))]
    for s, (mask, columns) in enumerate(zip(model.masks, layout.columns, strict=True)):
        if not mask.buffer_edge.any():
            continue
        xy = columns.array.xy[np.unique(columns.detector)]
        cells = better_masks.widened(mask, xy, sigma)
        some = np.random.default_rng(0).permutation(len(cells.points))[:_MOST_CELLS]
        distance = KDTree(xy).query(cells.points[some], k=np.arange(min(len(xy), 30)) + 1)[0]
        source, is_outside = single.cell_starts[s] + cells.source[some], some >= len(mask)
        steps = np.linspace(0, distance.max(), 400)
        design, shares = layout.design[layout.first_setting[layout.kind_stratum == s]], []
        for vector in vectors:
            links = design @ vector[: design.shape[2]]
            curve = single.hazard_at(vector, links[:, None], steps).sum(axis=0)
            log_density = single.log_density(vector)[source]
            rates = np.interp(distance, steps, curve).sum(axis=1)
            rates *= np.exp(log_density - log_density.max())
            shares.append(rates @ is_outside / max(rates.sum(), 1e-300))
        found.append((float(np.mean(shares)), better_masks.narrowest_buffer(mask, xy)))
    return max(found)


def of_marks(model: "Unidentified", values: Values) -> Iterator[Finding]:
    """Without the marking captures, marked animals must be spread as all animals are."""
    if model.scheme not in ("known", "unknown"):
        return
    remedy = "If you have the captures at which animals were marked, give them as marking=."
    if model.scheme == "known" and (expected := _too_many_identified(model, values)):
        yield Finding(
            "marks_near_detectors",
            True,
            f"{model.data.n} of the {len(model.group)} marked animals were identified, where about "
            f"{expected:.0f} would be if they were spread over the mask as the others are. They "
            "seem to live near the detectors, and density is then too low.",
            remedy + " Or limit the mask to the area over which marking was even.",
        )
        return
    yield Finding(
        "marks_assumed_random",
        False,
        "Marked animals are taken to be a random sample of all the animals in the mask. If they "
        "were caught near the detectors only, density is biased, most often downwards.",
        remedy,
    )


def _too_many_identified(model: "Unidentified", values: Values) -> float:
    """The number expected, if that seen is improbably far above it, and otherwise zero."""
    single, marks = model.single, model.roster.given
    draws = list(each_draw(spread_over(values, 4 * _DRAWS)))
    vectors, expected = [single.vector_at(draw) for draw in draws], np.zeros(len(draws))
    for s, mask in enumerate(model.masks):
        rng = np.random.default_rng(0)
        cells = np.resize(rng.permutation(len(mask)), max(min(len(mask), _MOST_CELLS // 10), 1000))
        places = mask.points[cells] + rng.uniform(-0.5, 0.5, (len(cells), 2)) * single.cell_sides[s]
        components = model.sightings.layout.components(single.G + s)
        each = _records_at(model, s, places, vectors)
        for i, (draw, vector, rates) in enumerate(zip(draws, vectors, each, strict=True)):
            identified = -np.expm1(-draw.get("p_identify", 1.0) * rates)
            shares = softmax(single.log_density(vector)[single.cell_starts[s] + cells])
            weights = softmax(single.log_weights_at(draw)[components])
            expected[i] += marks[s] * weights @ identified @ shares
    tail = stats.binom.sf(model.data.n - 1, marks.sum(), (expected / marks.sum()).clip(max=1))
    return float(expected.mean()) if tail.mean() < _UNLIKELY else 0.0


def of_counts(model: "Unidentified", values: Values) -> Iterator[Finding]:
    """Large counts are fitted by few arrangements of centres, between which chains seldom pass."""
    if model.data.n:
        return
    vectors, most = [model.single.vector_at(medians(values))], 0.0
    for s, columns in enumerate(model.sightings.layout.columns):
        places = np.random.default_rng(0).permutation(columns.array.xy)[:200]
        most = max(most, next(_records_at(model, s, places, vectors)).max())
    if most > _MOST_RECORDS:
        yield Finding(
            "many_records",
            True,
            f"One animal may leave {most:,.0f} records, and none was identified. N then has "
            "several modes, and chains can agree while missing some.",
            "Count visits and not pictures. If these are visits, give lambda0 a prior from "
            "identified animals, and compare many chains.",
        )


def _records_at(
    model: "Unidentified", s: int, places: np.ndarray, vectors: list[np.ndarray]
) -> Iterator[np.ndarray]:
    """For each vector, the mean records of each class of stratum `s`'s animals at each place."""
    single, layout = model.single, model.sightings.layout
    columns, components = layout.columns[s], layout.components(single.G + s)
    distance = np.linalg.norm(places[:, None] - columns.array.xy[columns.detector], axis=-1)
    for vector in vectors:
        links = layout.links(components, vector)
        yield single.hazard_at(vector, links[:, None], distance) @ columns.effort
