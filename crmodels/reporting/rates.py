"""An open population's rates beside its summary, for the report and the command line."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import pymc as pm

from crmodels import results
from crmodels.errors import ModelError
from crmodels.reporting.summaries import Summary, summary
from crmodels.storage.attributes import posterior_of


def rates_summary(idata: Any, model: pm.Model | None, prob: float) -> Summary | None:
    """The rates that the fit's own summary has only as coefficients, if there are any."""
    posterior, rates = posterior_of(idata), results.rates(idata, model)
    shown = [str(name).removesuffix("_probs") for name in posterior.data_vars]
    names = [str(name) for name in rates.data_vars if name not in shown]
    return summary(rates, names, prob=prob) if names else None


def with_rates(
    idata: Any, model: pm.Model | None, prob: float, respell: Callable[[str], str]
) -> str:
    """A fit's summary as text, with the rates of an open population after its estimates."""
    main = summary(idata, prob=prob)
    if main._is_open:
        with suppress(ModelError):  # if the model cannot be built again
            main._rates = rates_summary(idata, model, prob)
    return main._text(respell)
