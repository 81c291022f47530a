"""Builders: each picks an observation model, an abundance model and a formulation."""

from crmodels.builders.closed_population import closed, m0, mh
from crmodels.builders.custom import from_observation
from crmodels.builders.open_population import cjs, jolly_seber
from crmodels.builders.people_on_lists import lists
from crmodels.builders.semi_complete_likelihood import semi_complete
from crmodels.builders.spatial import scr
from crmodels.builders.strata import stratified
from crmodels.builders.unidentified_records import mark_resight, unmarked

__all__ = [
    "cjs",
    "closed",
    "from_observation",
    "jolly_seber",
    "lists",
    "m0",
    "mark_resight",
    "mh",
    "scr",
    "semi_complete",
    "stratified",
    "unmarked",
]
