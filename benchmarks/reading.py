"""Time and memory to read up to a million capture rows, as ratios that carry between machines.

Run `python benchmarks/reading.py`. Each reading runs in its own process, so that peaks are its own.
It fails if ten times the rows cost more than twenty times the time or memory.
"""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from crmodels.io import read_captures

SIZES = (100_000, 1_000_000)
MOST_GROWTH = 20
OCCASIONS, CAPTURES_EACH, DETECTORS = 20, 4, 400


def write_study(folder: Path, rows: int) -> None:
    rng = np.random.default_rng(1)
    animal = np.arange(rows) // CAPTURES_EACH
    block = OCCASIONS // CAPTURES_EACH
    captures = {
        "animal": [f"A{i}" for i in animal],
        "occasion": np.arange(rows) % CAPTURES_EACH * block + rng.integers(1, block + 1, rows),
        "trap": rng.integers(DETECTORS, size=rows),
        "sex": np.where(animal % 2, "F", "M"),
    }
    pd.DataFrame(captures).sample(frac=1, random_state=1).to_csv(folder / "c.csv", index=False)
    k = np.arange(DETECTORS)
    traps = pd.DataFrame({"trap": k, "x": k % 20 * 50, "y": k // 20 * 50})
    traps.to_csv(folder / "t.csv", index=False)


def measure(folder: Path) -> None:
    """Print seconds for the reader, its added peak memory in MB, and seconds for pandas alone."""
    per_megabyte = 1e6 if sys.platform == "darwin" else 1e3
    before, start = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.process_time()
    read_captures(folder / "c.csv", detectors=folder / "t.csv", detector_type="multi")
    peak, middle = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.process_time()
    pd.read_csv(folder / "c.csv", dtype=str)
    print(middle - start, (peak - before) / per_megabyte, time.process_time() - middle)


def main() -> None:
    results = []
    print(f"{'rows':>10} {'seconds':>8} {'MB':>6} {'x pandas.read_csv':>18}")
    for rows in SIZES:
        with tempfile.TemporaryDirectory() as folder:
            # A child starts from its parent's peak memory, so the parent stays small.
            subprocess.run([sys.executable, __file__, folder, str(rows)], check=True)
            output = subprocess.check_output([sys.executable, __file__, folder], text=True)
        seconds, megabytes, plain = map(float, output.split())
        results.append((seconds, megabytes))
        print(f"{rows:>10,} {seconds:>8.2f} {megabytes:>6.0f} {seconds / plain:>18.1f}")
    growth = np.divide(results[1], results[0])
    print(f"ten times the rows: {growth[0]:.1f} times the time, {growth[1]:.1f} times the memory")
    if growth.max() > MOST_GROWTH:
        sys.exit("reading no longer grows linearly")


if __name__ == "__main__":
    if len(sys.argv) == 3:
        write_study(Path(sys.argv[1]), int(sys.argv[2]))
    elif len(sys.argv) == 2:
        measure(Path(sys.argv[1]))
    else:
        main()
