"""`crmodels fit`."""

import os
import warnings
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from crmodels.cli import options
from crmodels.cli.flags import flag_of, with_flags
from crmodels.cli.output import Overwrite, Prob, check_outputs, show
from crmodels.cli.reading import Study, as_flags, load_study, with_reader_options
from crmodels.errors import ModelError

if TYPE_CHECKING:
    from crmodels.storage.calls import StoredModel


@with_reader_options
@with_flags("sampler", options.SAMPLER)
@with_flags("region", options.MASK)
@with_flags("flags", options.MODEL)
def fit(
    study: Study,
    *,
    model: Annotated[str, typer.Option(help="m0, mh, closed, stratified, scr or semi_complete.")],
    out: Annotated[Path | None, typer.Option(help="Save the fit to this netCDF file.")] = None,
    report: Annotated[Path | None, typer.Option(help="Write a report to this HTML file.")] = None,
    overwrite: Overwrite = False,
    prob: Prob = 0.95,
    test_fit: Annotated[
        bool, typer.Option(help="Test goodness of fit, by simulating 300 studies.")
    ] = True,
    quiet: Annotated[
        bool, typer.Option("--quiet", help="Print only results and warnings.")
    ] = False,
    flags: dict[str, Any],
    region: dict[str, Any],
    sampler: dict[str, Any],
    reader: dict[str, Any],
) -> None:
    """Fit a model, and print the estimates and any reasons to doubt them."""
    files = [region.get("mask"), region.get("habitat"), flags.get("pseudo_prior")]
    check_outputs([out, report], [study, reader, *files], overwrite)
    data, notes = load_study(study, reader)

    from crmodels import reporting
    from crmodels.captures.display import printable
    from crmodels.reporting.estimates import tails
    from crmodels.reporting.verdict import Tested, with_tests_of_fit

    tails(prob)
    pilot = reporting.load_fit(flags.pop("pseudo_prior")) if "pseudo_prior" in flags else None
    recipe = _recipe(model, flags, region, data, study, [note for note in notes if note])
    if not quiet:
        show("\n".join(map(printable, recipe.source)), err=True)
    built = recipe.build(pilot)
    # The builder may have chosen the masks, and a later release might choose others.
    recipe = replace(recipe, masks=getattr(built.crmodels.observation, "masks", ()))
    if not quiet:
        show("\n".join([*_mask_notes(recipe), ""]), err=True)
    idata = recipe.attach(_sample(built, sampler, quiet))
    tested = with_tests_of_fit(idata, built) if test_fit else Tested(idata, None)
    idata = tested.idata
    # The estimates are printed even if the disk is full, and saved even if the pipe is closed.
    try:
        if out is not None:
            reporting.save_fit(idata, out, overwrite=overwrite)
    finally:
        show(reporting.summary(idata, prob=prob)._text(as_flags))
    if report is not None:
        from crmodels.reporting.page import write_report

        title = f"Capture-recapture report: {Path(study).name}"
        write_report(tested, report, built, title=title, prob=prob, overwrite=overwrite)


def _recipe(
    model: str, flags: dict[str, Any], region: dict[str, Any], data: Any, study: str, notes: list
) -> "StoredModel":
    from crmodels.cli.masks import make_masks
    from crmodels.storage.calls import ARGUMENTS, StoredModel, arguments_of

    builder, arguments = model.lower().replace("-", "_"), options.builder_arguments(flags)
    known = arguments_of(builder, data)
    is_spatial = "detection" in known
    for name in [x for x in arguments if x not in known] + ([] if is_spatial else list(region)):
        takers = [x for x, own in ARGUMENTS.items() if name in own] or ["scr"]
        raise ModelError(
            f"--model {builder} takes no {flag_of(name)}. Leave it out, or use --model "
            f"{' or '.join(takers)}."
        )
    example = None if os.path.isfile(os.path.expanduser(study)) else study
    masks = make_masks(data, region, example) if is_spatial and data.is_spatial else []
    if data.is_spatial and not is_spatial:
        notes = [*notes, f"The model {builder} ignores where the captures were made."]
    return StoredModel(builder, arguments, data, masks, notes)


def _mask_notes(recipe: "StoredModel") -> list[str]:
    return [repr(mask).strip("<>") for mask in dict.fromkeys(recipe.masks)][:5]


def _sample(model: Any, settings: dict[str, Any], quiet: bool) -> Any:
    import crmodels as cr
    from crmodels.inference.recovery import as_seed

    if not 0 < settings.get("target_accept", 0.9) < 1:
        raise ModelError("`target_accept` must be between 0 and 1, such as 0.99.")
    if settings.get("cores", 1) < 1:
        raise ModelError("`cores` must be at least 1.")
    seed = settings.pop("seed", None)
    with warnings.catch_warnings(record=True) as raised:
        shared = {"random_seed": as_seed(seed), "progressbar": not quiet}
        idata = cr.sample(model, **shared, **settings)
        if model.crmodels.method == "conditional":
            idata = cr.pprb(idata, model, **shared)
    # The summary is about to show the findings.
    shown = {str(finding) for finding in cr.summary(idata, "N").findings or ()}
    for warning in raised:
        if getattr(warning.message, "reason", None) not in shown:
            warnings.showwarning(warning.message, warning.category, "", 0)
    return idata
