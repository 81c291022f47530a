"""Tables, pictures and files made from a fit."""

from crmodels.reporting import plots
from crmodels.reporting.page import save_report
from crmodels.reporting.recipe import rebuild_model
from crmodels.reporting.storage import load_fit, save_fit
from crmodels.reporting.summaries import Summary, summary

__all__ = ["Summary", "load_fit", "plots", "rebuild_model", "save_fit", "save_report", "summary"]
