"""The warning for data that have no recaptures."""

from crmodels.captures import Captures
from crmodels.captures.display import in_brief
from crmodels.captures.words import reworded
from crmodels.errors import warn_about
from crmodels.observation import Observation


def warn_of_no_recaptures(observation: Observation) -> None:
    """For data without recaptures, unless the fall in the catch of new animals can stand in."""
    data = observation.data
    terms = observation.terms
    if data.kind == "removals":
        return
    # Under a lasting response, marking an animal takes it out of the count as removal does.
    is_removal = _mostly_removed(data) or "b" in terms
    if is_removal and not data.is_spatial and data.sampled.sum(axis=1).max() > 1:
        if "time" not in terms:
            return
        cause = "With no recaptures, a term for each occasion explains any fall in the catch"
    else:
        cause = f"None of the {data.n} animals was recaptured"
    study = in_brief(data.n, data.occasions, data.fingerprint(), data.kind)
    reason = f"{cause}, so N is barely identified: its posterior will mostly repeat the priors."
    warn_about(f"Model [{observation}] of {study}", reworded(reason, data))


def _mostly_removed(data: Captures) -> bool:
    """Whether most were kept, of the animals that could otherwise have been caught again."""
    if not data.lost.any():
        return False
    last = data.occasions - 1 - data.sampled[:, ::-1].argmax(axis=1)
    animal = data.records.animal
    early = data.records.occasion < last[data.stratum_index[animal]]
    return bool(early.any() and data.lost[animal[early]].mean() >= 0.5)
