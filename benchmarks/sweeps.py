"""The papers' own samplers beside those of the release `YARDSTICK`, and their cost as M grows."""

from benchmarks.measure import YARDSTICK, Run, check_agreement, header, measure, row, yardstick

TUNE = 1000
OWN = {"collapse": False, "chains": 1, "tune": TUNE, "check": False, "rehearse": True}
ON_HARES = {"var_names": ["N", "mu", "sigma", "sigma2"]}
# The study, the builder's and the sampler's options, and the draws then and now.
RUNS = [
    ("grid", {"method": "count_prior"}, {}, (20_000, 10_000)),
    ("grid", {"method": "count_prior", "centres": "continuous"}, {}, (20_000, 10_000)),
    (
        "hares",
        {"method": "augmented", "M": 1000},
        {"var_names": [*ON_HARES["var_names"], "psi"]},
        (80_000, 25_000),
    ),
    ("hares", {"method": "ordered", "M": 1000}, ON_HARES, (80_000, 25_000)),
]


def beside_yardstick(checkout: str) -> None:
    header("study", "sampler", f"ESS, {YARDSTICK}", "ESS/s", "ESS, now", "ESS/s", "ratio")
    earlier: dict[tuple[str, str], Run] = {}
    for study, model, options, (then, now) in RUNS:
        if (key := (study, model["method"])) not in earlier:  # it has no continuous centres
            earlier[key] = measure(
                "crmodels", study, then, model=model, checkout=checkout, **OWN, **options
            )
        old, new = earlier[key], measure("crmodels", study, now, model=model, **OWN, **options)
        check_agreement(new, old, study)
        name = ", ".join(x for x in model.values() if isinstance(x, str))
        row(study, name, old.ess(), old.rate(), new.ess(), new.rate(), new.rate() / old.rate())


def as_M_grows() -> None:
    header("study", "method", "ms a draw, M = 1,000", "M = 10,000", "ratio")
    options = OWN | {"sweeps": 10, "keep_animals": False}
    for study, method in ("grid", "count_prior"), ("hares", "augmented"), ("hares", "ordered"):
        runs = (
            measure("crmodels", study, 1000, model={"method": method, "M": M}, **options)
            for M in (1000, 10_000)
        )
        small, large = (1000 * run.sampling / (1000 + TUNE) for run in runs)
        row(study, method, small, large, large / small)


if __name__ == "__main__":
    with yardstick() as folder:
        beside_yardstick(folder)
    print()
    as_M_grows()
