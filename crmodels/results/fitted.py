"""A fit beside its model, as flat draws."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from pytensor.graph.traversal import ancestors

from crmodels import compat
from crmodels.abundance.families import BetaBinomial
from crmodels.abundance.regression import Regression
from crmodels.captures import Captures
from crmodels.draws import each_draw, flat
from crmodels.errors import ModelError
from crmodels.observation.spatial.model import Spatial
from crmodels.specification import TOTAL_PARAMETERS, specification_of
from crmodels.specification.matching import check_belongs


class Fitted:
    """Every `thin`th draw of a fit, checked to be of `model`.

    Attributes
    ----------
    parts : Specification
    values : dict of arrays
        The parameters, each of shape (size, ...).
    """

    def __init__(self, idata: Any, model: pm.Model | None, thin: int = 1):
        posterior, self.specification = compat.group(idata, "posterior"), specification_of(model)
        if isinstance(thin, bool) or not isinstance(thin, int | np.integer) or thin < 1:
            raise ModelError(f"thin must be a whole number of at least 1, not {thin!r}.")
        if "N" not in posterior or "crmodels_format" not in posterior.attrs:
            remedy = "pprb" if self.specification.method == "conditional" else "recover_abundance"
            raise ModelError(f"This fit is not finished. Use crmodels.{remedy}(idata, model).")
        check_belongs(idata, self.specification)
        self.model, self.data = pm.modelcontext(model), self.specification.data
        self._check_same(posterior)
        self.posterior = posterior.isel(draw=slice(None, None, thin))
        self.size = self.posterior.sizes["chain"] * self.posterior.sizes["draw"]
        self.values = self.specification.values(self.posterior)
        self.N = flat(self.posterior["N"])

    def _check_same(self, posterior: xr.Dataset) -> None:
        """Refuse differences that leave p* alone, such as another formula for abundance."""
        specification, attrs = self.specification, posterior.attrs
        same = True
        if isinstance(specification.population, Regression):
            # What follows the semicolon describes a prior, in words that vary between runs.
            texts = attrs["N_prior"], str(specification.population)
            same = len({text.split(";")[0].replace(" ", "") for text in texts}) == 1
        if specification.areas is not None:
            same &= np.isclose(attrs.get("area", np.nan), specification.areas.by_stratum.sum())
        if not same:
            raise ModelError(
                "These draws come from another model, with another abundance formula or area. "
                "Pass the model that was sampled."
            )

    @property
    def spatial(self) -> Spatial:
        if not isinstance(self.specification.observation, Spatial):
            raise ModelError("This needs a spatial model. Build one with crmodels.scr.")
        return self.specification.observation

    @property
    def area(self) -> np.ndarray:
        """Each stratum's area in `area_unit`."""
        assert self.specification.areas is not None
        return self.specification.areas.by_stratum

    @property
    def area_unit(self) -> str:
        assert self.specification.areas is not None
        return self.specification.areas.unit

    def unseen(self) -> np.ndarray:
        """The animals never seen, shape (size, S)."""
        name = "N_stratum" if self.specification.population.is_stratified else "N"
        return flat(self.posterior[name]).reshape(self.size, -1) - self.data.n_by_stratum

    def expected_total(self, rng: np.random.Generator) -> np.ndarray:
        """The mean of the process that N comes from; N itself under a prior that has none."""
        if "N_expected" in self.posterior:
            return flat(self.posterior["N_expected"])
        population, values = self.specification.population, dict(self.values)
        values |= {x: flat(self.posterior[x]) for x in TOTAL_PARAMETERS if x in self.posterior}
        total, M = population.total, population.M or 0
        if "rate" in values:
            return values["rate"]
        if "psi" in values and M:
            return M * values["psi"]
        if self.posterior.attrs["N_prior"] != str(population):
            raise ModelError(
                f"This fit has the prior {self.posterior.attrs['N_prior']} on N, but the model has "
                f"{population}. Build the model with the fit's N_prior."
            )
        total = total.without_parameters(self.specification.priors, self.data.n)
        if isinstance(total, BetaBinomial):
            return M * rng.beta(total.a + self.N, total.b + M - self.N)
        mean = total.draw_expected(self.N, values, rng)
        return self.N.astype(float) if mean is None else mean

    def surfaces(self) -> Iterator[list[np.ndarray]]:
        """At each draw, the distribution over cells of each group, then of each session's unseen.

        Given the parameters, centres are independent of each other and of N. So this is exact under
        every formulation, and smoother than any centres that were sampled.
        """
        model = self.spatial
        self._check_centres_are_free()
        numeric = self.specification.function(model.numeric, interpreted=True)
        for draw in each_draw(self.values, self.size):
            yield model.surfaces(numeric(draw))[: model.G + model.Z]

    def _check_centres_are_free(self) -> None:
        if (latent := self.specification.latent) is None:
            return
        terms = [*self.model.potentials, *self.model.basic_RVs]
        own = set(latent.terms)
        for term in terms:
            if term not in own and not set(latent.effects.values()).isdisjoint(ancestors([term])):
                raise ModelError(
                    f"The term {term.name!r} that was added to this model depends on single "
                    "animals, and this result would ignore it. Work from the sampled centres, "
                    "`s` in the posterior (with `z`, where there is one)."
                )

    def labelled(
        self, draws: dict[str, np.ndarray], strata: Any = None, **attrs: Any
    ) -> xr.Dataset:
        """Flat draws as a Dataset that `summary` takes. An attribute set to None is dropped."""
        coords = {dim: self.posterior[dim].to_numpy() for dim in ("chain", "draw")}
        shape, variables = tuple(map(len, coords.values())), {}
        for name, array in draws.items():
            units = {"units": f"per {self.area_unit}"} if name.startswith("density") else {}
            dims = ("chain", "draw", "stratum")[: array.ndim + 1]
            variables[name] = (dims, np.array(array).reshape(*shape, *array.shape[1:]), units)
        if any(array.ndim > 1 for array in draws.values()):
            coords["stratum"] = np.array(list(self.data.strata.index if strata is None else strata))
        if "pprb_ess" in self.posterior.attrs:
            # The pool-aware errors belong to the fit's own variables, whose names these share.
            attrs |= {"pprb_ess": "{}", "pprb_mcse": "{}"}
        attrs = {k: x for k, x in (self.posterior.attrs | attrs).items() if x is not None}
        return xr.Dataset(variables, coords, attrs)


def stratum_index(data: Captures, stratum: Any) -> int:
    """The position of a session, which need not be named if there is only one."""
    labels = [str(label) for label in data.strata.index]
    if stratum is None and len(labels) == 1:
        return 0
    if stratum is None or str(stratum) not in labels:
        raise ModelError(
            f"stratum is {stratum!r}. Name one of this study's sessions: {', '.join(labels)}."
        )
    return labels.index(str(stratum))


def thin_to(idata: Any, most: int) -> int:
    """The thinning that leaves about `most` draws."""
    sizes = compat.group(idata, "posterior").sizes
    return -(-sizes["chain"] * sizes["draw"] // most)
