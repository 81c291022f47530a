"""The flags of `crmodels fit` that describe the model, the mask and the sampler."""

from typing import Any

from crmodels.builder_keywords import GROUPS, KEYWORDS, Kind
from crmodels.cli.flags import Panels, assignments

_TYPES: dict[Kind, Any] = {"whole": int, "switch": bool, "priors": list[str], "families": list[str]}
_EXAMPLES: dict[Kind, str] = {"priors": "'mu=Normal(0, 2)'", "families": "mass=normal"}

MODEL: Panels = {
    title: {
        own.flag or name: (_TYPES.get(own.kind, str), own.help)
        for name, own in group.items()
        if own.kind != "mask"
    }
    for title, group in GROUPS.items()
}
MASK: Panels = {
    "The mask (scr, mark_resight, unmarked)": {
        "buffer": (float, "Reach beyond the detectors, in their unit."),
        "spacing": (float, "Side of a cell."),
        "habitat": (str, "Polygons to stay inside: a GIS or R file, or a table of x and y."),
        "habitat_name": (str, "Layer or R object in --habitat."),
        "mask": (list[str], KEYWORDS["mask"].help),
        "mask_name": (str, "R object in --mask."),
        "mask_covariates": (list[str], "Polygons or a GeoTIFF, as FILE or COLUMN=FILE."),
        "mask_covariates_name": (str, "Layer or R object in --mask-covariates."),
        "cell_area": (float, "Area of a cell of --mask, in squared coordinate units."),
        "replicates": (int, "Identical arrays whose captures were laid on one."),
    }
}
SAMPLER: Panels = {
    "Sampling": {
        "draws": (int, "Draws a chain (1000)."),
        "ess": (int, "Draw until N and every parameter have this effective sample size."),
        "max_draws": (int, "With --ess, the most draws a chain."),
        "tune": (int, "Tuning steps a chain (1000)."),
        "chains": (int, "Chains (4)."),
        "cores": (int, "Chains to run at once."),
        "seed": (int, "Seed, for a fit that can be repeated."),
        "target_accept": (float, "Raise it toward 1 against divergences (0.9)."),
        "keep_animals": (bool, "Keep the draws of each animal, which make a fit large (on)."),
    }
}
NAMES = [name for panels in (MODEL, MASK, SAMPLER) for panel in panels.values() for name in panel]


def builder_arguments(flags: dict[str, Any]) -> dict[str, Any]:
    """The model's flags under the names that the builders use."""
    arguments = {}
    for name, own in KEYWORDS.items():
        if (flag := own.flag or name) in flags:
            example = _EXAMPLES.get(own.kind)
            arguments[name] = assignments(flag, flags[flag], example) if example else flags[flag]
    return arguments
