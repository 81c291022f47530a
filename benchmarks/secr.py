"""Whole processes beside secr's point estimate, and the other targets for speed.

secr is not run. It was once timed beside the release `YARDSTICK`, so that release is run here, from
this repository's history, and its time is scaled by the ratio of that day.
"""

import sys
import tempfile
import time
from unittest import mock

import crmodels as cr
from benchmarks import field
from benchmarks.measure import YARDSTICK, Run, check_agreement, header, measure, row, yardstick
from crmodels.inference.meter import Meter

# CPU seconds of secr 5.3.0 and of the yardstick with PyMC 6, on one machine.
SECONDS = {
    "stoats": (5.9, 4.3),
    "ovenbirds": (48, 7.3),
    "possums": (7.5, 45),
    "capt.txt": (57, 203),
    "stoats, time": (15.5, 76),
}
BRIEF = {"chains": 1, "tune": 5, "check": False}


def warm(study: str, draws: int | None = None, **options) -> Run:
    measure("crmodels", study, 5, **BRIEF, **{k: x for k, x in options.items() if k == "checkout"})
    return measure("crmodels", study, draws, **options)


def beside_secr(checkout: str) -> None:
    header(
        "study", YARDSTICK, "secr", "default", "x sooner", "ESS of N", "to ESS 1,000", "x sooner"
    )
    for study, (theirs, then) in SECONDS.items():
        old, default = warm(study, checkout=checkout), warm(study)
        precise, secr = measure("crmodels", study, None, ess=1000), old.process * theirs / then
        check_agreement(default, old, study)
        times = default.process, secr / default.process, default.ess()
        row(study, old.process, secr, *times, precise.process, secr / precise.process)


def cold(checkout: str) -> None:
    header("study", YARDSTICK, "now", "ratio")
    for study in "hares", "stoats":
        seconds = []
        for options in {"checkout": checkout}, {}:
            with tempfile.TemporaryDirectory() as cache:
                seconds.append(measure("crmodels", study, None, cache, **options).process)
        row(study, *seconds, seconds[1] / seconds[0])


def cores() -> None:
    header("study", "sampling, one core", "two cores", "ratio")
    for study in "possums", "capt.txt":
        one, two = (measure("crmodels", study, None, cores=count).sampling for count in (1, 2))
        row(study, one, two, one / two)


def large() -> None:
    header("study", "cores", "process, s", "ESS of N", "MB")
    for study, options in (
        ("30,000 animals", {"cores": 1}),
        ("25 sessions", {"cores": 2, "ess": 1000}),
    ):
        run = warm(study, **options)
        row(study, options["cores"], run.process, run.ess(), run.megabytes)


def time_left() -> None:
    """What the bar promises at each quarter of the 25 sessions' sampling, beside what it took."""
    promised, advance = [], Meter._advance

    def noting(meter: Meter, count: int) -> None:
        advance(meter, count)
        if (task := meter._bar.tasks[-1]).total:
            promised.append((time.perf_counter(), task.time_remaining))

    with mock.patch.object(Meter, "_advance", noting):
        model = field.model("25 sessions")
        cr.sample(model, ess=1000, cores=2, random_seed=1, check=False)
    quarters = [promised[len(promised) * i // 4] for i in (1, 2, 3)]
    pairs = (f"{left} for {promised[-1][0] - when:.1f}" for when, left in quarters)
    print(
        f"{model.crmodels.data.n} animals. Seconds left, as shown and in fact: {'; '.join(pairs)}."
    )


if __name__ == "__main__":
    if not field.FILES.exists():
        print(f"This benchmark needs secr's example files in {field.FILES}.")
        sys.exit()
    with yardstick() as folder:
        for part in beside_secr, cold:
            part(folder)
            print()
    for part in cores, large, time_left:
        part()
        print()
