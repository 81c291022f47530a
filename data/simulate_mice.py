"""Write data/simulated_mice/: a simulated study with the design of Royle, Converse and Link's mice.

The coefficients are the posterior means of their Dirichlet compound multinomial model (table 1).
Run `python data/simulate_mice.py [FOLDER]`; it prints the true values for datasets.toml.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

SEED = 2003
EXPECTED_TOTAL = 711
GAMMA_SHAPE = 4.0
THIN = 0.781
BLOCK = np.array([0, 0.832, 1.012])
YEAR = np.array([0, -0.340, 0.225, 0.114])
LOGIT_P = -2.078
CAUGHT_ON_PREVIOUS = 0.540


def design() -> pd.DataFrame:
    """Twelve units in three blocks, each trapped in four years."""
    unit, year = np.tile(np.arange(1, 13), 4), np.repeat(np.arange(1, 5), 12)
    return pd.DataFrame(
        {
            "stratum": [f"u{u:02}y{y}" for u, y in zip(unit, year, strict=True)],
            "block": (unit + 3) // 4,
            "unit": unit,
            "year": year,
            "thin": ((year == 4) & ((unit - 1) % 4 < 2)).astype(int),
            "occasions": np.where((year == 1) & (unit % 2 == 0), 9, 10),
        }
    )


def main(folder: Path) -> None:
    # RandomState, because its stream is the one that NumPy promises never to change.
    rng = np.random.RandomState(SEED)
    strata = design()
    effect = THIN * strata["thin"] + BLOCK[strata["block"] - 1] + YEAR[strata["year"] - 1]
    intercept = np.log(EXPECTED_TOTAL / np.exp(effect).sum())
    noise = rng.gamma(GAMMA_SHAPE, 1 / GAMMA_SHAPE, len(strata))
    N = rng.poisson(np.exp(intercept + effect) * noise)

    home = np.repeat(strata.index, N)
    y = np.zeros((N.sum(), 10), dtype=bool)
    previous = np.zeros(N.sum(), dtype=bool)
    for t in range(10):
        p = 1 / (1 + np.exp(-LOGIT_P - CAUGHT_ON_PREVIOUS * previous))
        previous = y[:, t] = (rng.uniform(size=len(p)) < p) & (
            t < strata["occasions"].to_numpy()[home]
        )

    seen = y.any(axis=1)
    animal, occasion = np.nonzero(y[seen])
    labels = strata["stratum"].to_numpy()[home[seen]]
    captures = {"stratum": labels[animal], "individual": animal + 1, "occasion": occasion + 1}
    truth = pd.DataFrame({"stratum": strata["stratum"], "N": N})
    folder.mkdir(exist_ok=True)
    for name, table in (("strata", strata), ("captures", pd.DataFrame(captures)), ("truth", truth)):
        table.to_csv(folder / f"{name}.csv", index=False, lineterminator="\n")
    print(f"intercept {intercept:.3f}, N {N.sum()}, seen {seen.sum()}")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).with_name("simulated_mice"))
