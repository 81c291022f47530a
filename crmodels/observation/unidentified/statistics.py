"""The counts by which a study with unidentified records is compared with its replicates."""

from typing import TYPE_CHECKING

from crmodels.observation.statistics import Statistic, usual_statistics

if TYPE_CHECKING:
    from crmodels.observation.unidentified.model import Unidentified


def statistics(model: "Unidentified") -> dict[str, Statistic]:
    return usual_statistics(model.data) if model.data.n else {}
