"""A user's observation model, whole, in one file."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.special import gammaln

import crmodels as cr
from crmodels.observation import Integrals, Observation, Panel, Simulated, Statistic
from crmodels.priors import POSITIVE, Default


class Visits(Observation):
    """An animal's detections are Poisson, at `visits` an occasion times its gamma `keenness`."""

    is_unimodal = True

    def __init__(self, data, shape=4.0):
        self.shape, self.T = shape, data.occasions
        self.counts, group = np.unique(data.capture_counts, return_inverse=True)
        self.y = np.r_[self.counts, np.zeros(len(data.strata))]
        super().__init__(data, group, log_constant=-gammaln(data.capture_counts + 1))

    def parameters(self, priors):
        default = Default("LogNormal", mu=-3.0, sigma=1.0)
        return {"visits": priors.variable("visits", default, POSITIVE, start=0.03)}

    def integrate(self, theta):
        mean, a, y = theta["visits"] * self.T, self.shape, self.y
        log_f = gammaln(a + y) - gammaln(a) + y * pt.log(mean / (a + mean)) - a * pt.log1p(mean / a)
        log_miss = log_f[len(self.counts) :]
        return Integrals(log_f[: len(self.counts)], pt.log1mexp(log_miss), log_miss)

    def simulate(self, values, sizes, rng):
        stratum = np.repeat(np.arange(len(sizes)), sizes)
        keenness = rng.gamma(self.shape, 1 / self.shape, len(stratum))
        counts = rng.poisson(values["visits"] * self.T * keenness).clip(max=self.T)
        seen = counts > 0
        study = self.data.with_records(
            np.arange(seen.sum()), None, count=counts[seen], stratum_index=stratum[seen]
        )
        return Simulated(study, {"stratum": stratum, "seen": seen, "keenness": keenness})

    def effect_distributions(self, theta, case):
        return {"keenness": pm.Gamma.dist(self.shape, self.shape, size=case.shape)}

    def log_history_given(self, theta, case, effects):
        mean = theta["visits"] * self.T * effects["keenness"]
        return pt.as_tensor(self.y)[case] * pt.log(mean) - mean

    def numeric(self, theta):
        return [theta["visits"] * self.T]

    def draw_effects(self, numeric, case, real, rng):
        rate = self.shape + real * numeric[0]
        return {"keenness": rng.gamma(self.shape + real * self.y[case], 1 / rate)}

    def statistics(self):
        def parity(study):
            return np.bincount(study.capture_counts % 2, minlength=2)

        own = Statistic(parity, "remainder", [0, 1], "detections may come in pairs")
        return super().statistics() | {"parity": own}

    def findings(self, values):
        if np.median(values["visits"]) > 0.5:
            yield cr.observation.Finding("crowded", True, "Visits overlap.", "Cut finer occasions.")

    def panels(self, values):
        yield Panel("The rate of visits.", lambda ax: ax.hist(values["visits"]))

    def citations(self):
        return ["Greenwood and Yule (1920)."]
