"""A quick guess at the spatial scale of detection."""

import numpy as np

from crmodels.captures.coordinates import neighbour_distance
from crmodels.captures.study import Study
from crmodels.captures.values import Floats
from crmodels.errors import DataError

_FLOOR = 0.3
_MOST_STRETCH = 4.0


def rough_sigma(data: Study) -> float:
    """A rough half-normal sigma, in `data.units`, for starting values, priors and masks.

    It is the root pooled spatial variance (RPSV) of each animal's detections, raised where the
    array is too small to show whole home ranges. It is at least 0.3 of the distance between
    neighbouring detectors, and is that distance when there are no recaptures.

    Examples
    --------
    >>> from crmodels import Captures
    >>> rough_sigma(Captures.from_spatial([[1, 0]], [(0, 0), (50, 0)], occasions=3))
    50.0
    """
    xy = data._locations()
    assert data.detectors is not None
    spacings = np.array([neighbour_distance(array.xy) for array in set(data.detectors)])
    if np.isnan(spacings).all():
        raise DataError(
            "Detectors at one place give no scale of movement. Set the mask's `buffer` and "
            "`spacing`, and a prior on sigma, yourself."
        )
    spacing = float(np.nanmedian(spacings))
    if not data.recaptures:
        return spacing
    animal, _, _, count = data.records
    detections = np.bincount(animal, count)
    centres = np.column_stack([np.bincount(animal, count * z) / detections for z in xy.T])
    squares = np.bincount(animal, count * ((xy - centres[animal]) ** 2).sum(axis=1))
    rpsv = np.sqrt(squares.sum() / (2 * data.recaptures))
    if rpsv < 1e-6 * spacing:
        return _FLOOR * spacing
    # Mean squared distance over all pairs of detections of one animal.
    observed = 2 * (detections * squares).sum() / (detections * (detections - 1)).sum()
    return float(max(_matching_sigma(data, rpsv, observed), _FLOOR * spacing))


def _matching_sigma(data: Study, rpsv: float, observed: float) -> float:
    """The sigma, from RPSV up, at which these arrays would show the observed pair distances.

    Under a half-normal, two detectors d apart share animals in proportion to
    exp(-d^2 / 4 sigma^2), whatever the array's size and shape.
    """
    from scipy.optimize import brentq
    from scipy.spatial import KDTree

    assert data.detectors is not None
    squared: list[Floats] = []
    same_place = 0.0
    for array in set(data.detectors):
        reach = 5.01 * _MOST_STRETCH * rpsv
        i, j = KDTree(array.xy).query_pairs(reach, output_type="ndarray").T
        squared.append(((array.xy[i] - array.xy[j]) ** 2).sum(axis=1) / rpsv**2)
        # A proximity detector cannot record an animal twice on one occasion.
        repeats = 1 - 1 / array.usage.any(axis=0).sum() if data.detector_type == "proximity" else 1
        same_place += len(array) * repeats / 2
    d2 = np.concatenate(squared)

    def excess(stretch: float) -> float:
        weight = np.exp(-d2 / (4 * stretch**2))
        return float(weight @ d2 / (weight.sum() + same_place)) - observed / rpsv**2

    if excess(1.0) >= 0 or abs(excess(_MOST_STRETCH) - excess(1.0)) < 1e-9:
        return rpsv
    if excess(_MOST_STRETCH) <= 0:
        return _MOST_STRETCH * rpsv
    return rpsv * float(brentq(excess, 1.0, _MOST_STRETCH))
