"""One fit, in a process of its own: `python -m benchmarks.worker JSON OUTPUT`."""

import json
import os
import sys

import numpy as np

from benchmarks.memory import peak_megabytes


def fit(
    who: str, study: str, draws: int | None, options: dict
) -> tuple[np.ndarray, float, int, float]:
    """(chain, draw) values of N, the seconds of sampling, the divergences and the peak MB."""
    sys.path[:0] = [options.pop("checkout")] if "checkout" in options else []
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
    if options.pop("rehearse", False):
        cr.sample(model, 5, **options | {"cores": 1, "chains": 1, "tune": 5, "progressbar": False})
    options = {"cores": 1, **options} | ({} if draws is None else {"draws": draws})
    result = cr.sample(model, random_seed=1, progressbar=False, **options)
    stats, seconds = result.sample_stats, result.posterior.attrs["sampling_time"]
    divergences = int(stats["diverging"].sum()) if "diverging" in stats else 0
    return result.posterior["N"].to_numpy(), seconds, divergences, peak_megabytes()


if __name__ == "__main__":
    request = json.loads(sys.argv[1])
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[-request[-1].get("cores", 1) :])
    N, seconds, divergences, megabytes = fit(*request)
    np.savez(sys.argv[2], N=N, seconds=seconds, divergences=divergences, megabytes=megabytes)
