"""Run one of the models in jags_models/ with the `jags` program."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np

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
) -> tuple[dict[str, np.ndarray], float]:
    """One chain's draws by name (such as "N" or "p_coef[2]"), and the seconds that they took."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "model.txt").write_text((MODELS / f"{model}.jags").read_text())
        (folder / "data.txt").write_text(_dump(data))
        seeded = {**starts, ".RNG.name": "base::Mersenne-Twister", ".RNG.seed": seed}
        (folder / "starts.txt").write_text(_dump(seeded))
        # JAGS has no clock, so it leaves a file just before and just after the draws.
        script = [
            *("model in model.txt", "data in data.txt", "compile", "parameters in starts.txt", "initialize"),
            *(f"update {burn}", *(f"monitor {x}" for x in monitor), "parameters to before"),
            *(f"update {draws}", "parameters to after", "coda *", "exit"),
        ]
        (folder / "script").write_text("\n".join(script) + "\n")
        result = subprocess.run(["jags", "script"], cwd=folder, capture_output=True, text=True)
        if not (folder / "CODAchain1.txt").exists():
            raise RuntimeError(f"JAGS failed:\n{result.stdout}{result.stderr}")
        seconds = (folder / "after").stat().st_mtime - (folder / "before").stat().st_mtime
        chain = np.loadtxt(folder / "CODAchain1.txt", usecols=1)
        index = [line.split() for line in (folder / "CODAindex.txt").read_text().splitlines()]
    return {key: chain[int(first) - 1 : int(last)] for key, first, last in index}, seconds
