"""crmodels beside JAGS and a hand-written PyMC model: the same data and priors, one core each."""

import shutil
import sys
import tempfile

from benchmarks.measure import check_agreement, header, measure, row

# The ESS to reach; our draws in each of 4 chains; plain PyMC's draws; JAGS's draws and burn-in.
PLANS = {
    "hares": (10_000, 4000, 20_000, 60_000, 2000),
    "gibbons": (1000, 1000, 2000, 20_000, 500),
    "grid": (1000, 1000, 500, 2500, 200),
    "mice": (1000, 1000, 4000, 1500, 200),
}


def compare(study: str) -> None:
    wanted, draws, plain_draws, jags_draws, burn = PLANS[study]
    with tempfile.TemporaryDirectory() as cache:
        cold, ours = (measure("crmodels", study, draws, cache) for _ in range(2))
    runs = {"crmodels": ours}
    runs["plain PyMC"] = measure("plain PyMC", study, plain_draws)
    jags = runs["JAGS"] = measure("JAGS", study, jags_draws, burn=burn)
    scores = {name: check_agreement(ours, run, f"{study}, {name}") for name, run in runs.items()}
    for name, run in runs.items():
        seconds = f"{run.time_to(wanted):,.1f}" + (
            f" ({cold.time_to(wanted):.0f} cold)" if run is ours else ""
        )
        ratios = run.rate() / jags.rate(), jags.time_to(wanted) / run.time_to(wanted)
        speeds = (
            run.ess(),
            run.rate(),
            run.rate("tail"),
            ratios[0],
            f"{wanted:,}",
            seconds,
            ratios[1],
        )
        row(study, name, *speeds, run.megabytes, run.divergences, f"{scores[name]:.1f}")


if __name__ == "__main__":
    if shutil.which("jags") is None:
        raise SystemExit("This benchmark needs JAGS: apt-get install jags")
    header(
        *("study", "sampler", "ESS", "bulk ESS/s", "tail ESS/s", "x JAGS", "to ESS", "process, s"),
        *("x sooner", "MB", "divergences", "z"),
    )
    for name in sys.argv[1:] or PLANS:
        compare(name)
