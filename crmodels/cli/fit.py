"""`crmodels fit`."""

import logging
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
    from crmodels.storage.calls import StoredCall


@with_reader_options
@with_flags("sampler", options.SAMPLER)
@with_flags("region", options.MASK)
@with_flags("flags", options.MODEL)
def fit(
    study: Study,
    *,
    model: Annotated[
        str | None,
        typer.Option(
            help="m0, mh, closed, stratified, scr, mark_resight, unmarked, semi_complete, cjs, "
            "jolly_seber or lists. By default, one that suits the data."
        ),
    ] = None,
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
    check_outputs([out, report], [study, reader, region, flags.get("pseudo_prior")], overwrite)
    data, notes = load_study(study, reader)
    logging.getLogger("crmodels.compiling").disabled = quiet

    from crmodels import reporting
    from crmodels.captures.display import printable
    from crmodels.reporting.estimates import tails
    from crmodels.reporting.rates import with_rates
    from crmodels.reporting.verdict import Tested, with_tests_of_fit

    tails(prob)
    pilot = reporting.load_fit(flags.pop("pseudo_prior")) if "pseudo_prior" in flags else None
    call = _call(model, flags, region, data, study, [note for note in notes if note])
    if not quiet:
        show("\n".join(map(printable, call.source)), err=True)
    elif model is None:
        show(next(x for x in call.source if x.startswith("No --model")), err=True)
    built = call.build(pilot)
    # The builder may have chosen the masks, and a later release might choose others.
    if (geography := built.crmodels.observation.geography) is not None:
        call = replace(call, masks=geography.masks)
    if not quiet:
        show("\n".join([*_mask_notes(call), ""]), err=True)
    idata = call.attach(_sample(built, sampler, quiet))
    tested = with_tests_of_fit(idata, built) if test_fit else Tested(idata, None)
    idata = tested.idata
    # The estimates are printed even if the disk is full, and saved even if the pipe is closed.
    try:
        if out is not None:
            reporting.save_fit(idata, out, overwrite=overwrite)
    finally:
        show(with_rates(idata, built, prob, as_flags))
    if report is not None:
        from crmodels.reporting.page import write_report

        title = f"Capture-recapture report: {Path(study).name}"
        write_report(tested, report, built, title=title, prob=prob, overwrite=overwrite)


def _call(
    model: str | None,
    flags: dict[str, Any],
    region: dict[str, Any],
    data: Any,
    study: str,
    notes: list,
) -> "StoredCall":
    from crmodels.builders.registry import builder_named, takers
    from crmodels.cli.default_model import choose, without_identities
    from crmodels.cli.masks import make_masks, stated_region
    from crmodels.storage.calls import StoredCall

    arguments = options.builder_arguments(flags)
    if model is None:
        choice = choose(data, [*arguments, *["mask"] * bool(region)], arguments.get("priors", ()))
        model, arguments, notes = (
            choice.builder,
            arguments | choice.arguments,
            [*notes, str(choice)],
        )
    builder = builder_named(model.lower().replace("-", "_"))
    known = builder.keywords(data)
    is_spatial = "mask" in known
    if unknown := [x for x in arguments if x not in known] + ([] if is_spatial else list(region)):
        others = takers(["mask" if unknown[0] in region else unknown[0]])
        raise ModelError(
            f"--model {builder.name} takes no {flag_of(unknown[0])}. Leave it out, or use --model "
            f"{' or '.join(others)}."
        )
    if not is_spatial and data.is_spatial and (own := without_identities(data)) is not None:
        raise ModelError(
            f"--model {builder.name} would ignore the records that have no identity. Use --model "
            f"{own.builder}."
        )
    example = None if os.path.isfile(os.path.expanduser(study)) else study
    call = StoredCall(builder.name, arguments, data, source=notes)
    if is_spatial and data.is_spatial:
        if builder.name in ("mark_resight", "unmarked"):
            region = stated_region(region, builder.name)
        return replace(call, masks=make_masks(data, region, example, call.build))
    if data.is_spatial:
        notes = [*notes, f"The model {builder.name} ignores where the captures were made."]
    return replace(call, source=notes)


def _mask_notes(call: "StoredCall") -> list[str]:
    return [repr(mask).strip("<>") for mask in dict.fromkeys(call.masks)][:5]


def _sample(model: Any, settings: dict[str, Any], quiet: bool) -> Any:
    import crmodels as cr
    from crmodels.inference.recovery import as_seed

    if not 0 < settings.get("target_accept", 0.9) < 1:
        raise ModelError("`target_accept` must be between 0 and 1, such as 0.99.")
    if settings.get("cores", 1) < 1:
        raise ModelError("`cores` must be at least 1.")
    seed = settings.pop("seed", None)
    with warnings.catch_warnings(record=True) as raised:
        shared: dict[str, Any] = {"random_seed": as_seed(seed), "progressbar": not quiet}
        idata = cr.sample(model, **shared, **settings)
        if model.crmodels.is_stage_one:
            idata = cr.pprb(idata, model, **shared)
    # The summary is about to show the findings.
    shown = {str(finding) for finding in cr.summary(idata).findings or ()}
    for warning in raised:
        if getattr(warning.message, "reason", None) not in shown:
            warnings.showwarning(warning.message, warning.category, "", 0)
    return idata
