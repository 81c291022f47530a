"""The model for `crmodels fit` without `--model`, and the reasons for it."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from scipy.stats import chi2

from crmodels.builders.registry import takers
from crmodels.captures import Captures
from crmodels.cli.flags import flag_of
from crmodels.contingency.graphs import MOST_LISTS

_LEAST_OCCASIONS, _LEAST_RECAPTURES = 4, 10  # to estimate how much animals differ
_MOST_TIME_EFFECTS = 30
_OF_PRIOR = {"p": "m0", "mu": "mh"}
_OPEN = ("cjs", "jolly_seber")
_DETECTION = ("p", "heterogeneity", "classes")


class Choice(NamedTuple):
    builder: str
    arguments: dict[str, str]
    reasons: list[str]

    def __str__(self) -> str:
        flags = "".join(f" {flag_of(name)} {x!r}" for name, x in self.arguments.items())
        reasons = "; ".join(self.reasons)
        return f"No --model was given, so this is --model {self.builder}{flags}: {reasons}."


def choose(data: Captures, given: Collection[str], priors: Collection[str] = ()) -> Choice:
    """A first model that takes these keywords and priors. It is no search among models."""
    able = takers(given) or ["scr" if data.is_spatial else "closed"]
    if (own := without_identities(data) or _open_model(data, given, priors)) is not None:
        return own
    if data.kind != "histories":
        return _counted_model(data, given, able)
    if "scr" in able and (data.is_spatial or len(able) == 1):
        return Choice(
            "scr", {}, ["the captures have places" if data.is_spatial else "the flags are spatial"]
        )
    builder = "closed" if "closed" in able else able[0]
    if builder == "lists" or any(name in given for name in _DETECTION):
        return Choice(builder, {}, ["the flags describe capture"])
    if builder == "closed" and (named := sorted(_OF_PRIOR.keys() & set(priors))):
        return Choice(_OF_PRIOR[named[0]], {}, [f"it has the parameter {named[0]}"])
    arguments, reasons = {}, []
    if data.has_occasions and data.recaptures and _catches_differ(data):
        arguments["p"] = "~ time"
        reasons.append("the catch differs among occasions")
    if not {"sigma", "sigma2"}.isdisjoint(priors):
        arguments["heterogeneity"] = "logit_normal"
        reasons.append("there is a prior on how much animals differ")
    elif (
        data.sampled.sum(axis=1).max() >= _LEAST_OCCASIONS and data.recaptures >= _LEAST_RECAPTURES
    ):
        arguments["heterogeneity"] = "logit_normal"
        reasons.append("there are enough recaptures to allow for animals that differ")
    else:
        reasons.append(
            "there are too few occasions or recaptures to allow for animals that differ, and if "
            "they do, N is too low"
        )
    if builder == "closed" and "p" not in arguments:
        return Choice("mh" if arguments else "m0", {}, reasons)
    return Choice(builder, arguments, reasons)


def _counted_model(data: Captures, given: Collection[str], able: list[str]) -> Choice:
    """For lists, removals and batch marks."""
    builder = "closed" if "closed" in able else able[0]
    if data.kind == "removals":
        return Choice(builder, {}, ["the data are removals"])
    if data.kind == "batches":
        return Choice(builder, {}, ["the marks are batch marks"])
    if "lists" not in able:
        return Choice(builder, {}, ["the flags describe capture"])
    if {"interactions", "heterogeneity", "classes"} & set(given):
        return Choice("lists", {}, ["the flags describe how the lists depend on each other"])
    if data.occasions == 2 or data.is_stratified or {"method", "priors"} & set(given):
        return Choice("lists", {}, ["the lists are taken to be independent"])
    if data.occasions <= MOST_LISTS:
        return Choice("lists", {"interactions": "graphs"}, ["the lists may depend on each other"])
    return Choice("lists", {"heterogeneity": "mixture"}, ["there are too many lists for graphs"])


def without_identities(data: Captures) -> Choice | None:
    """The one model that uses all the records, if some have no identity."""
    if data.unmarked is None and data.unidentified is None:
        return None
    has_marks = not {"marked", "telemetry", "marking"}.isdisjoint(data.extras)
    if not data.n and not has_marks:
        return Choice("unmarked", {}, ["no record has an identity"])
    if data.unmarked is not None or has_marks:
        return Choice("mark_resight", {}, ["only some animals are marked"])
    return Choice("scr", {}, ["any animal can be identified, but some records were not"])


def _open_model(data: Captures, given: Collection[str], priors: Collection[str]) -> Choice | None:
    """A model of an open population, if the data or the flags are of one."""
    able = takers(given)
    is_timed = "periods" in data.extras and len(data.times) > 1
    is_asked = (bool(able) and set(able) <= set(_OPEN)) or "phi" in priors
    if not (is_timed or is_asked or data.states is not None):
        return None
    if data.states is not None:
        return Choice("cjs", {}, ["the captures have states"])
    if able == ["cjs"]:
        return Choice("cjs", {}, ["the flags describe marked animals alone"])
    cause = "the study has periods" if is_timed else "the flags describe an open population"
    return Choice("jolly_seber", {}, [f"{cause}, and for survival alone there is --model cjs"])


def _catches_differ(data: Captures) -> bool:
    """Cochran's Q at the 5% level, with each released animal compared over its own occasions."""
    if data.sampled.any(axis=0).sum() > _MOST_TIME_EFFECTS:
        return False
    used = data.sampled.any(axis=0)
    y, sampled = data.histories()[:, used], data.sampled[data.stratum_index][:, used] * 1.0
    y, sampled = y[~data.lost], sampled[~data.lost]
    occasions = sampled.sum(axis=1)
    share = y.sum(axis=1) / occasions
    spread = share * (1 - share) * occasions / np.maximum(occasions - 1, 1)
    excess = y.sum(axis=0) - share @ sampled
    covariance = np.diag(spread @ sampled) - sampled.T * (spread / occasions) @ sampled
    sizes, axes = np.linalg.eigh(covariance)
    if not (kept := sizes > 1e-9 * max(sizes.max(), 1)).any():
        return False
    return bool(chi2.sf(((excess @ axes[:, kept]) ** 2 / sizes[kept]).sum(), kept.sum()) < 0.05)
