"""Run one of the models in jags_models/ with the `jags` program."""

import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.memory import peak_megabytes

MODELS = Path(__file__).parent / "jags_models"


def _dump(values: dict) -> str:
    lines = []
    for name, value in values.items():
        if isinstance(value, str):
            lines.append(f'"{name}" <- "{value}"')
            continue
        array = np.asarray(value, dtype=float)
        numbers = ", ".join("NA" if np.isnan(x) else repr(float(x)) for x in array.ravel("F"))
        shape = ", ".join(map(str, array.shape))
        body = f"structure(c({numbers}), .Dim = c({shape}))" if array.ndim > 1 else f"c({numbers})"
        lines.append(f'"{name}" <- {body}')
    return "\n".join(lines) + "\n"


def run(
    model: str, data: dict, starts: dict, monitor: list[str], burn: int, draws: int, seed: int = 1
) -> tuple[dict[str, np.ndarray], float, float]:
    """One chain's draws by name (such as "N" or "p_coef[2]"), their seconds, and the peak MB."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "model.txt").write_text((MODELS / f"{model}.jags").read_text())
        (folder / "data.txt").write_text(_dump(data))
        seeded = {**starts, ".RNG.name": "base::Mersenne-Twister", ".RNG.seed": seed}
        (folder / "starts.txt").write_text(_dump(seeded))
        # JAGS has no clock, so it leaves a file just before and just after the draws.
        script = [
            *(
                "model in model.txt",
                "data in data.txt",
                "compile",
                "parameters in starts.txt",
                "initialize",
            ),
            *(f"update {burn}", *(f"monitor {x}" for x in monitor), "parameters to before"),
            *(f"update {draws}", "parameters to after", "coda *", "exit"),
        ]
        (folder / "script").write_text("\n".join(script) + "\n")
        with open(folder / "log", "w") as log:
            process = subprocess.Popen(["jags", "script"], cwd=folder, stdout=log, stderr=log)
            megabytes = 0.0
            while process.poll() is None:
                megabytes = max(megabytes, peak_megabytes(process.pid))
                time.sleep(0.1)
        if not (folder / "CODAchain1.txt").exists():
            raise RuntimeError(f"JAGS failed:\n{(folder / 'log').read_text()}")
        seconds = (folder / "after").stat().st_mtime - (folder / "before").stat().st_mtime
        chain = np.loadtxt(folder / "CODAchain1.txt", usecols=1)
        index = [line.split() for line in (folder / "CODAindex.txt").read_text().splitlines()]
    by_name = {key: chain[int(first) - 1 : int(last)] for key, first, last in index}
    return by_name, seconds, megabytes
