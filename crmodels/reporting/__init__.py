"""Tables, pictures and files made from a fit."""

from crmodels.reporting import plots
from crmodels.reporting.page import save_report
from crmodels.reporting.summaries import Summary, summary
from crmodels.storage.fits import load_fit, save_fit
from crmodels.storage.rebuilding import rebuild_model

__all__ = ["Summary", "load_fit", "plots", "rebuild_model", "save_fit", "save_report", "summary"]
