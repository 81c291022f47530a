"""Tables, pictures and files made from a fit."""

from crmodels.reporting.recipe import rebuild_model
from crmodels.reporting.storage import load_fit, save_fit
from crmodels.reporting.summaries import Summary, summary

__all__ = ["Summary", "load_fit", "rebuild_model", "save_fit", "summary"]
