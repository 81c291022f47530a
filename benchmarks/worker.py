"""One fit on one core, in a process of its own: `python -m benchmarks.worker JSON OUTPUT`."""

import json
import os
import sys

import numpy as np

from benchmarks.memory import peak_megabytes


def fit(who: str, study: str, draws: int, options: dict) -> tuple[np.ndarray, float, int, float]:
    """(chain, draw) values of N, the seconds of sampling, the divergences and the peak MB."""
    from benchmarks import studies

    if who == "JAGS":
        from benchmarks import jags

        data, starts = studies.for_jags(study)
        result, seconds, megabytes = jags.run(study, data, starts, ["N"], options["burn"], draws)
        return result["N"][None], seconds, 0, megabytes
    if who == "plain PyMC":
        from benchmarks import plain

        return *plain.fit(study, draws), peak_megabytes()
    import crmodels as cr

    model = studies.ours(study, **options.pop("model", {}))
    result = cr.sample(model, draws, cores=1, random_seed=1, progressbar=False, **options)
    stats, seconds = result.sample_stats, result.posterior.attrs["sampling_time"]
    divergences = int(stats["diverging"].sum()) if "diverging" in stats else 0
    return result.posterior["N"].to_numpy(), seconds, divergences, peak_megabytes()


if __name__ == "__main__":
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    N, seconds, divergences, megabytes = fit(*json.loads(sys.argv[1]))
    np.savez(sys.argv[2], N=N, seconds=seconds, divergences=divergences, megabytes=megabytes)
