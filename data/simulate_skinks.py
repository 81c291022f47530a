"""Write data/simulated_skinks/: a simulated open population, trapped for three days a year.

Run `python data/simulate_skinks.py [FOLDER]`; it prints the true values for datasets.toml.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

SEED = 1965
N = 700
YEARS = np.array([2015, 2016, 2017, 2018, 2019, 2021, 2022, 2023])
DAYS = 3
ENTRY = np.array([0.26, 0.10, 0.10, 0.04, 0.09, 0.22, 0.05, 0.14])
DROUGHT = np.array([0, 0, 1, 0, 0, 1, 0])
SURVIVAL = np.array([0.75, 0.50])  # a year, without and with a drought
CAPTURE = {"f": 0.18, "m": 0.28}  # a day


def main(folder: Path) -> None:
    # RandomState, because its stream is the one that NumPy promises never to change.
    rng = np.random.RandomState(SEED)
    entry, sex = rng.choice(len(YEARS), N, p=ENTRY), rng.choice(list(CAPTURE), N)
    survival = SURVIVAL[DROUGHT] ** np.diff(YEARS)
    alive = entry[:, None] == np.arange(len(YEARS))
    for j, chance in enumerate(survival):
        alive[:, j + 1] |= alive[:, j] & (rng.uniform(size=N) < chance)
    p = np.array([CAPTURE[x] for x in sex])[:, None]
    y = alive.repeat(DAYS, axis=1) & (rng.uniform(size=(N, DAYS * len(YEARS))) < p)

    seen = y.any(axis=1)
    animal, occasion = np.nonzero(y[seen])
    tables = {
        "captures": {"individual": animal + 1, "occasion": occasion + 1, "sex": sex[seen][animal]},
        "occasions": {
            "year": YEARS.repeat(DAYS),
            "drought": pd.array([*DROUGHT, None]).repeat(DAYS),
        },
        "truth": {"year": YEARS, "N_alive": alive.sum(axis=0), "recruits": np.bincount(entry)},
    }
    folder.mkdir(exist_ok=True)
    for name, table in tables.items():
        pd.DataFrame(table).to_csv(folder / f"{name}.csv", index=False, lineterminator="\n")
    print(f"seen {seen.sum()}, alive {alive.sum(axis=0)}")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).with_name("simulated_skinks"))
