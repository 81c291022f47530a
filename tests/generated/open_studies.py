"""Small simulated open populations, each with its own answer, in the manner of `studies`.

The posteriors are written out here from the models' definitions and documented priors.
"""

from functools import partial

import numpy as np
from scipy.special import expit, log_expit, logit

import crmodels as cr
from tests.generated.studies import Choices, binomial, dist, normal


def histories(rng, N, phi, p, entry, periods=7):
    """Those of the animals seen, of N. `phi` is by interval, and `entry` by default even."""
    entry = np.ones(periods) / periods if entry is None else entry
    alive = rng.choice(len(entry), N, p=entry)[:, None] == np.arange(len(entry))
    survives = rng.random((N, len(entry) - 1)) < phi
    for j in range(len(entry) - 1):
        alive[:, j + 1] |= alive[:, j] & survives[:, j]
    y = alive & (rng.random(alive.shape) < p)
    return y[y.any(axis=1)] * 1


class Study:
    """Uneven intervals, in days, calendar years or decades; losses; perhaps the robust design."""

    def __init__(self, c):
        rng, self.J = c.rng, min(c.T, 6)
        steps = rng.choice([1.0, 1.0, 2.0], self.J - 1)
        unit, origin = [(365.0, 0), (1.0, 2011), (0.1, 0)][rng.integers(3)]
        self.K, self.t = int(rng.choice([1, 1, 3])), steps * unit
        self.phi, self.p = rng.choice([0.4, 0.8]), min(1.5 * c.p, 0.6)
        entry = np.r_[1, 0.4 * steps]
        alive = histories(rng, c.N, self.phi**steps, 1.0, entry / entry.sum())
        y = alive.repeat(self.K, axis=1) * (rng.random((c.N, self.J * self.K)) < self.p)
        y[0, [0, self.K]] = 1
        self.y = y[y.any(axis=1)]
        self.lost = rng.random(len(self.y)) < rng.choice([0, 0.1])
        self.data = cr.Captures.from_histories(
            self.y,
            periods=np.arange(self.J * self.K) // self.K,
            times=origin + np.r_[0, np.cumsum(self.t)],
            lost=self.lost,
        )

    def priors(self, c):
        """The keyword, and the log prior of the logits of survival in a mean interval, and p."""
        if c.prior == "default":
            return {}, lambda a, b: binomial(a, 1, 2) + binomial(b, 1, 2)
        mean, sd = c.normal(np.array(logit(self.p)))
        priors = {"p": dist("LogitNormal", mean, sd)}
        return priors, lambda a, b: binomial(a, 1, 2) + normal(b, mean, sd)

    def after_marking(self, a, b):
        """The log probability of all after first capture; survivals; and missing a period."""
        log_s = [log_expit(a) * t / self.t.mean() for t in self.t]
        missed, never = np.exp(self.K * log_expit(-b)), [1.0]
        for own in log_s[::-1]:
            never.insert(0, -np.expm1(own) + np.exp(own) * missed * never[0])
        first, last = self.y.argmax(axis=1), self.y.shape[1] - 1 - self.y[:, ::-1].argmax(axis=1)
        end = np.where(self.lost, last + 1, (last // self.K + 1) * self.K)
        total = binomial(b, self.y.sum() - len(self.y), (end - first - 1).sum())
        for j, own in enumerate(log_s):
            total = total + own * ((first // self.K <= j) & (j < last // self.K)).sum()
            total = total + np.log(never[j]) * ((last // self.K == j) & ~self.lost).sum()
        return total, [np.exp(x) for x in log_s], missed

    def whole(self, a, b, entrants):
        """The log probability of the histories, and log p*, from the expected entrants."""
        total, s, missed = self.after_marking(a, b)
        first, waiting, seen = self.y.argmax(axis=1), 0.0, 0.0
        for j, own in enumerate(entrants):
            waiting = own / sum(entrants) + (waiting * missed * s[j - 1] if j else 0)
            total = total + np.log(waiting) * (first // self.K == j).sum()
            seen = seen + waiting * -np.expm1(self.K * log_expit(-b))
        return total + binomial(b, len(first), (first % self.K + 1).sum()), np.log(seen)


class Survival:
    """Stands for the prior on N where there is none: the quantity of interest is a parameter."""

    def __init__(self, interval):
        self.interval = interval

    def log_evidence(self, key):
        return 0.0

    def key(self, phi):
        return logit(phi**self.interval)


def cjs(c):
    study = Study(c)
    priors, log_prior = study.priors(c)

    def terms(a, b):
        return log_prior(a, b) + study.after_marking(a, b)[0], a

    build = partial(cr.cjs, study.data, priors=priors)
    return build, terms, [(-16, 16), (-16, 45)], Survival(study.t.mean())


def popan(c):
    study = Study(c)
    (priors, log_prior), (options, total) = study.priors(c), c.total(len(study.y))
    interval = study.t.mean()
    # Entrants in a mean interval, over the population at the start.
    priors["entry_coef"] = dist("Normal", [np.log(0.4 / interval)], [1.0])

    def terms(a, b, e):
        log_f, log_p = study.whole(a, b, [1.0, *(np.exp(e) * t / interval for t in study.t)])
        return log_prior(a, b) + normal(e, np.log(0.4), 1) + log_f, log_p

    build = partial(cr.jolly_seber, study.data, entry="~ 1", priors=priors, **options)
    return build, terms, [(-16, 16), (-16, 45), (-7, 5)], total, 0.8


def pradel(c):
    study = Study(c)
    (priors, log_prior), (options, total) = study.priors(c), c.total(len(study.y))
    interval = study.t.mean()
    mean, sd = np.log(-np.expm1(np.log(0.6) / interval)), max(0.7 / interval, 1.5)

    def terms(a, b, log_f):
        phi, size, entrants = expit(a) ** (1 / interval), 1.0, [1.0]
        for t in study.t:
            entrants.append(size * ((phi + np.exp(log_f)) ** t - phi**t))
            size = size * (phi + np.exp(log_f)) ** t
        likelihood, log_p = study.whole(a, b, entrants)
        return log_prior(a, b) + normal(log_f, mean, sd) + likelihood, log_p

    build = partial(cr.jolly_seber, study.data, recruitment="~ 1", priors=priors, **options)
    return build, terms, [(-16, 16), (-16, 45), (mean - 6 * sd, mean + 6 * sd)], total, 0.8


FAMILIES = [cjs, popan, pradel]


def generate(seed):
    """The choices, and what their family returns."""
    choices = Choices.draw(np.random.default_rng([19, seed]))
    return choices, *FAMILIES[seed % len(FAMILIES)](choices)
