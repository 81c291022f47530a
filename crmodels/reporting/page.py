"""A fit as one self-contained HTML page."""

import base64
import io
import os
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib
import pymc as pm
from matplotlib.figure import Figure

import crmodels
from crmodels import compat, papers, results
from crmodels.captures import Captures
from crmodels.captures.display import facts, m_array_cells
from crmodels.checking import components
from crmodels.diagnosis import assumptions
from crmodels.errors import CRError, ModelError
from crmodels.formulations import SOURCES
from crmodels.io.atomic import check_writable, replacing
from crmodels.observation import Geography
from crmodels.reporting import plots
from crmodels.reporting.estimates import tails
from crmodels.reporting.plots.counted import leading_height
from crmodels.reporting.plots.maps import MAP_SIZE
from crmodels.reporting.plots.periods import TITLES
from crmodels.reporting.plots.posterior import strata_height
from crmodels.reporting.plots.study import unnamed_counts
from crmodels.reporting.rates import rates_summary
from crmodels.reporting.summaries import summary
from crmodels.reporting.templating import render
from crmodels.reporting.verdict import Tested, with_tests_of_fit
from crmodels.specification import Fit
from crmodels.storage.attributes import posterior_of
from crmodels.storage.calls import StoredCall
from crmodels.storage.rebuilding import finished_fit, rebuild_model, thin_to

_MOST_SESSIONS = 4
_MOST_RELEASES = 60
_CAPTIONS = {"lists": "Who is on which lists.", "removals": "Catches.", "batches": "Catches."}


class Picture(NamedTuple):
    caption: str
    address: str


def save_report(
    idata: Any,
    path: str | os.PathLike[str],
    model: pm.Model | None = None,
    *,
    title: str = "Capture-recapture report",
    prob: float = 0.95,
    overwrite: bool = False,
) -> Path:
    """Write one HTML page: data, model, priors, estimates, checks, plots, versions and citations.

    The page has no script and loads nothing, so it can be mailed or archived. It is written whole
    or not at all.

    Parameters
    ----------
    idata : InferenceData or DataTree
    path : path
    model : pymc.Model, optional
        The model that was sampled. By default it is built again from the fit; where it cannot be,
        the page says why, and lacks the maps and the tests of fit. An average of fits takes none.
    title : str
    prob : float
        The probability in the equal-tailed intervals.
    overwrite : bool
        Whether an existing file may be replaced.

    Returns
    -------
    Path

    Examples
    --------
    >>> import tempfile, crmodels as cr
    >>> fit = cr.sample(cr.m0(cr.datasets.load("voles")), random_seed=1, progressbar=False)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     "n = 56" in cr.save_report(fit, Path(folder, "voles.html")).read_text("utf-8")
    True
    """
    posterior_of(idata)
    tails(prob)
    if not isinstance(path, str | os.PathLike):
        raise crmodels.ModelError("The path comes second: save_report(idata, 'fit.html', model).")
    check_writable(path, overwrite=overwrite)
    omitted = []
    if model is not None:
        model = finished_fit(idata, model).model  # refuses another model before the tests are run
    elif StoredCall.of(idata) is not None:
        try:
            model = finished_fit(idata, rebuild_model(idata)).model
        except ModelError as error:
            omitted.append(f"The page has no maps or tests of fit. {error}")
    tested = Tested(idata, None) if model is None else with_tests_of_fit(idata, model)
    return write_report(
        tested, path, model, title=title, prob=prob, overwrite=overwrite, omitted=omitted
    )


def write_report(
    tested: Tested,
    path: str | os.PathLike[str],
    model: pm.Model | None,
    *,
    title: str,
    prob: float,
    overwrite: bool,
    omitted: Sequence[str] = (),
) -> Path:
    """`save_report` for a fit whose tests of fit have been made, or are not wanted."""
    page = render("report.html", title=title, **_contents(*tested, model, prob, list(omitted)))
    with replacing(path, overwrite=overwrite) as draft:
        draft.write_text(page, encoding="utf-8", errors="backslashreplace")
    return Path(path).expanduser()


def _contents(
    idata: Any, checks: Any, model: pm.Model | None, prob: float, omitted: list[str]
) -> dict[str, Any]:
    main, attrs = summary(idata, prob=prob), posterior_of(idata).attrs
    stored, fit = StoredCall.of(idata), None if model is None else finished_fit(idata, model)
    geography = None if fit is None else fit.specification.observation.geography
    study = stored or fit
    tables = {
        name: summary(idata, name, prob=prob) for name in main._tables if main._is_folded(name)
    }
    if geography is not None:
        area = results.effective_sampling_area(idata, model, thin=thin_to(idata, 1000))
        tables["Effective sampling area"] = summary(area, str(area.name), prob=prob)
    pictures = list(_pictures(idata, model, prob))
    is_open = fit is not None and assumptions.is_open(fit.specification)
    if is_open and (rates := rates_summary(idata, model, prob)) is not None:
        tables = {"Survival and the other rates": rates} | tables
    if is_open:
        pictures += _rates(idata, model, prob, omitted)
    if fit is not None:
        pictures += _maps(idata, fit, prob, omitted) if geography is not None else []
        for caption, draw in fit.specification.observation.panels(fit.values):
            pictures.append(_picture(caption, lambda ax, draw=draw: draw(ax)))
    is_of_lists = fit is not None and fit.data.kind == "lists"
    if is_of_lists:
        pictures += _of_lists(idata, model, prob, omitted)
    pictures += [] if study is None else _records(study.data)
    p_values = {} if checks is None else dict(checks.p_values)
    return {
        "summary": main,
        "tables": tables,
        "data": [] if study is None else _data_facts(study.data, (geography or stored)),
        "source": "" if stored is None else "\n".join(stored.source),
        "m_array": _m_array(fit.data) if fit is not None and is_open else [],
        "components": [] if checks is None or not is_open else components.cells(checks.components),
        "rivals": _rivals(idata, model, prob) if is_of_lists else [],
        "p_values": p_values,
        "tests": [
            _picture(f"Test of {x}.", partial(plots.goodness_of_fit, checks, x), (3.4, 3.4))
            for x in p_values
        ],
        "pictures": pictures,
        "omitted": omitted,
        "has_data": study is not None,
        "is_average": attrs["method"] == "model_average",
        "versions": [
            *((k.removesuffix("_version"), x) for k, x in attrs.items() if k.endswith("_version")),
            ("this page", f"crmodels {crmodels.__version__}"),
        ],
        "citations": _citations(idata, fit),
    }


def _records(data: Captures) -> Iterator[Picture]:
    if data.n and data.occasions > 1:
        caption = "Capture histories." if data.has_occasions else "Capture frequencies."
        caption = _CAPTIONS.get(data.kind, caption)
        yield _picture(caption, partial(plots.histories, data))
    tables = [x for x in (data.unmarked, data.unidentified) if x is not None]
    if any((table["detector"] >= 0).any() for table in tables):
        yield _picture("Records without an identity.", partial(unnamed_counts, data))


def _rivals(idata: Any, model: Any, prob: float) -> list[list[str]]:
    table = results.leading_models(idata, model, prob=prob)
    rows = [
        ["independent lists" if name == "1" else name, family, f"{share:.1%}" * (share >= 0)]
        + [f"{x:,.0f}" for x in N]
        for family, name, share, *N in table.to_numpy()
    ]
    limits = [f"{100 * tail:.6g}%" for tail in tails(prob)]
    return [["model", "family", "probability", "median", *limits], *rows] if len(rows) > 1 else []


def _of_lists(idata: Any, model: Any, prob: float, omitted: list[str]) -> Iterator[Picture]:
    draw = partial(plots.leading_models, idata, model, prob=prob)
    yield _picture("N under the leading models.", draw, (8.0, leading_height(11)))
    caption = "N under assumed values of the interaction that the data cannot show."
    try:
        yield _picture(caption, partial(plots.unseen_interaction, idata, model, prob=prob))
    except CRError as error:
        omitted.append(f"Not drawn: {caption} {error}")


def _m_array(data: Captures) -> list[list[str]]:
    table = data.m_array()
    return m_array_cells(table) if len(table) <= _MOST_RELEASES else []


def _rates(idata: Any, model: Any, prob: float, omitted: list[str]) -> Iterator[Picture]:
    """Survival, and each other rate that is not constant."""
    fit = finished_fit(idata, model, thin_to(idata, 1))
    for name, own in fit.specification.observation.rates(fit.values).items():
        if name == "phi" or (name != "entry" and len(own.table) > 1):
            draw = partial(plots.rates, idata, model, parameter=name, prob=prob)
            try:
                yield _picture(f"{TITLES.get(name, name)}.", draw)
            except CRError as error:
                omitted.append(f"Not drawn: {error}")


def _data_facts(data: Captures, holder: Geography | StoredCall | None) -> list[tuple[str, str]]:
    masks = dict.fromkeys(() if holder is None else holder.masks)
    lines = [
        f"{len(mask):,} cells, {mask.spacing:.4g} {data.units} wide"
        + f", for {mask.replicates} replicate arrays" * (mask.replicates > 1)
        for mask in masks
    ]
    return [*facts(data), *(("mask", line) for line in dict.fromkeys(lines))]


def _pictures(idata: Any, model: Any, prob: float) -> Iterator[Picture]:
    posterior = posterior_of(idata)
    if "N" in posterior:
        yield _picture("The posterior of N.", partial(plots.abundance, idata, prob=prob))
    if "N_alive" in posterior:
        draw = partial(plots.abundance_by_period, idata, model, prob=prob)
        yield _picture("The animals alive in each period.", draw)
        yield _picture("Recruits.", partial(draw, recruits=True))
    if "N_stratum" in posterior:
        density, size = "density_stratum" in posterior, strata_height(posterior.sizes["stratum"])
        draw = partial(plots.strata, idata, model, density=density, prob=prob)
        yield _picture(f"{'Density' if density else 'Abundance'} by stratum.", draw, (6.4, size))
    if "p_detect" in compat.groups(idata).get("stage_one", ()):
        caption = "The chance of being seen at all, in the two stages of recursive Bayes."
        yield _picture(caption, partial(plots.stages, idata))


def _maps(idata: Any, fit: Fit, prob: float, omitted: list[str]) -> Iterator[Picture]:
    model, labels = fit.model, fit.data.strata.index
    yield _picture("The detection function.", partial(plots.detection, idata, model, prob=prob))
    if len(labels) > _MOST_SESSIONS:
        omitted.append(f"Maps show only the first {_MOST_SESSIONS} of {len(labels)} sessions.")
    joint = fit.specification.observation.joint
    maps = {"Detectors, movements and the mask.": partial(plots.detectors, model)}
    if joint is None or joint.plan.cases["weight"].any():
        whose = "seen" if joint is None else "that have an identity"
        draw = partial(plots.activity_centres, idata, model)
        maps[f"Activity centres of the animals {whose}."] = draw
    maps["Density of activity centres."] = partial(plots.density_surface, idata, model)
    for caption, plot in maps.items():
        try:
            for label in labels[:_MOST_SESSIONS]:
                yield _picture(caption, partial(plot, stratum=label), MAP_SIZE)
        except CRError as error:
            omitted.append(f"Not drawn: {caption} {error}")


def _picture(caption: str, draw: Callable, size: tuple[float, float] = (6.4, 4.0)) -> Picture:
    """A plot as an image's address. Its labels stay text, so a browser can draw any script."""
    settings: Any = {"svg.fonttype": "none", "svg.hashsalt": "crmodels", "text.usetex": False}
    with matplotlib.rc_context(settings), warnings.catch_warnings(), io.BytesIO() as stream:
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure = Figure(size, layout="constrained")
        draw(ax=figure.subplots())
        figure.savefig(stream, format="svg", dpi=150, bbox_inches="tight", metadata={"Date": None})
        content = base64.b64encode(stream.getvalue()).decode()
    return Picture(caption, f"data:image/svg+xml;base64,{content}")


def _citations(idata: Any, fit: Fit | None) -> list[str]:
    posterior = posterior_of(idata)
    found = [SOURCES.get(posterior.attrs["method"]), "N_stratum" in posterior and papers.ROYLE]
    found += [] if fit is None else fit.specification.observation.citations()
    return [text for text in dict.fromkeys(found) if isinstance(text, str)]
