"""A model described by plain data, so that a saved fit can carry it and build it again."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from crmodels import builders, compat
from crmodels.captures import Captures, Mask
from crmodels.captures.dataset import _encode, _table, from_dataset
from crmodels.errors import CRError, DataError, ModelError
from crmodels.specification import specification_of
from crmodels.specification.matching import check_belongs
from crmodels.storage import syntax

_SHARED = ("method", "N_prior", "M", "priors", "explicit_N", "covariates", "points")
_CLOSED = (*_SHARED, "link", "classes", "nodes")
_SPATIAL = (*_SHARED, "detection", "g0", "lambda0", "sigma", "z", "counts", "density", "family")
ARGUMENTS = {
    "m0": _CLOSED,
    "mh": (*_CLOSED, "heterogeneity"),
    "closed": (*_CLOSED, "heterogeneity", "p"),
    "stratified": (*_CLOSED, "heterogeneity", "p", "abundance", "family", "area", "psi"),
    "scr": (*_SPATIAL, "density_unit", "engine"),
}
"""What a recipe may pass to each builder. `semi_complete` takes those of `closed` or `scr`."""
FORMULAS = ("p", "abundance", "g0", "lambda0", "sigma", "z", "density")


def arguments_of(builder: str, data: Captures) -> tuple[str, ...]:
    """The arguments that a builder takes for these data."""
    if builder == "semi_complete":
        return ARGUMENTS["scr" if data.is_spatial else "closed"]
    if builder not in ARGUMENTS:
        raise ModelError(
            f"There is no model {builder!r}. Use one of: {', '.join(ARGUMENTS)}, semi_complete."
        )
    return ARGUMENTS[builder]


@dataclass(frozen=True)
class StoredModel:
    """A builder's name, its arguments as JSON types (priors are text), and what it is built on.

    `masks` has one for each session of a spatial model. `source` says how the data were read.
    """

    builder: str
    arguments: dict[str, Any]
    data: Captures
    masks: Sequence[Mask] = ()
    source: Sequence[str] = ()

    def build(self, pseudo_prior: Any = None) -> pm.Model:
        """The model. Every piece of text is checked before anything interprets it."""
        arguments, known = dict(self.arguments), arguments_of(self.builder, self.data)
        for name in sorted(set(arguments) - set(known)):
            raise ModelError(f"The model {self.builder} takes no `{name}`. Leave it out.")
        for name in FORMULAS:
            if name in arguments:
                syntax.check_formula(arguments[name], name)
        if "N_prior" in arguments:
            arguments["N_prior"] = syntax.read_N_prior(arguments["N_prior"])
        priors = arguments.get("priors", {})
        arguments["priors"] = {name: syntax.read_prior(text, name) for name, text in priors.items()}
        if self.masks:
            arguments["mask"] = list(self.masks)
        return getattr(builders, self.builder)(self.data, **arguments, pseudo_prior=pseudo_prior)

    def attach(self, idata: Any) -> Any:
        """`idata` with the groups `study` and `mask_0`, `mask_1`, ... that hold this recipe."""
        masks = list(dict.fromkeys(self.masks))
        text = {"builder": self.builder, "arguments": self.arguments, "source": list(self.source)}
        text["masks"] = [masks.index(mask) for mask in self.masks]  # type: ignore[misc]
        groups = {"study": self.data.to_xarray().assign_attrs(recipe=json.dumps(text))}
        groups |= {f"mask_{i}": _mask_to_dataset(mask) for i, mask in enumerate(masks)}
        return compat.make_result(compat.groups(idata) | groups, idata.attrs)

    @classmethod
    def of(cls, idata: Any) -> "StoredModel | None":
        """The recipe that a fit carries, if it has one."""
        groups = compat.groups(idata)
        if "study" not in groups:
            return None
        try:
            text = json.loads(groups["study"].attrs["recipe"])
            masks = {i: _mask_from_dataset(groups[f"mask_{i}"]) for i in set(text["masks"])}
            arguments = dict(text["arguments"])
            texts = [arguments.get("N_prior", ""), *arguments.get("priors", {}).values()]
            if not all(isinstance(x, str) for x in [text["builder"], *texts, *text["source"]]):
                raise TypeError("a name or a prior is not text")
            data = Captures._of(from_dataset(groups["study"]))
            return cls(
                text["builder"], arguments, data, [masks[i] for i in text["masks"]], text["source"]
            )
        except (AttributeError, IndexError, KeyError, TypeError, ValueError) as error:
            reason = str(error) if isinstance(error, CRError) else repr(error)
            raise DataError(
                f"The study saved with this fit is damaged ({reason}). Fit it again."
            ) from None


def rebuild_model(idata: Any) -> pm.Model:
    """Build again the model of a fit that ``crmodels fit --out`` saved.

    Such a fit holds its data, masks and builder's arguments. Its formulas are checked against a
    whitelist of syntax, so a file from someone else cannot run code.

    Parameters
    ----------
    idata : InferenceData or DataTree
        From `load_fit`.

    Returns
    -------
    pymc.Model

    Examples
    --------
    >>> import crmodels as cr
    >>> fit = cr.load_fit("hares.nc")  # doctest: +SKIP
    >>> cr.rebuild_model(fit).free_RVs  # doctest: +SKIP
    [mu, sigma]
    """
    if (recipe := StoredModel.of(idata)) is None:
        raise ModelError(
            "This fit does not hold its data: only `crmodels fit --out` saves them. Build the "
            "model with the call that first made it."
        )
    model = recipe.build()
    check_belongs(idata, specification_of(model))
    return model


def with_replicates(mask: Mask, replicates: int) -> Mask:
    """The same cells, standing for `replicates` identical arrays."""
    copy, area = mask.with_covariates(), mask.cell_area / mask.replicates * replicates
    copy._set(cell_area=area, replicates=replicates)
    return copy


def _mask_to_dataset(mask: Mask) -> xr.Dataset:
    variables: dict[str, Any] = {"x": ("cell", mask.points[:, 0]), "y": ("cell", mask.points[:, 1])}
    variables["buffer_edge"] = ("cell", mask.buffer_edge)
    for i, (name, column) in enumerate(mask.covariates.items()):
        variables[f"covariate_{i}"] = _encode("cell", str(name), column)
    sizes = {"cell_area": mask.cell_area, "replicates": mask.replicates}
    return xr.Dataset(variables, attrs={**sizes, "crs": mask.crs or ""})


def _mask_from_dataset(dataset: xr.Dataset) -> Mask:
    area, replicates = float(dataset.attrs["cell_area"]), int(dataset.attrs["replicates"])
    points = np.column_stack([dataset["x"], dataset["y"]])
    mask = Mask(points, area / max(replicates, 1), _table(dataset, "cell"), replicates=replicates)
    edge = dataset["buffer_edge"].to_numpy().astype(bool).reshape(len(mask))
    mask._set(cell_area=area, buffer_edge=edge, crs=dataset.attrs["crs"] or None)
    return mask
