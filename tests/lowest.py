"""Use each dependency once, as a user would. `make test-lowest` runs it on their oldest releases.

It needs nothing but the package, so it is a script and not a pytest module. Imports wait until the
caches have been moved.
"""

import os
import subprocess
import sys
import tempfile
from io import StringIO
from pathlib import Path


def command(*arguments):
    call = [sys.executable, "-m", "crmodels.cli", *map(str, arguments)]
    return subprocess.run(call, stdout=subprocess.PIPE, encoding="utf-8", check=True).stdout


def histories():
    import numpy as np

    import crmodels as cr

    caught = np.random.default_rng(1).random((60, 6)) < 0.4
    return cr.Captures.from_histories(caught[caught.any(axis=1)].astype(int))


def fit_with_priors(*names):
    """Under PyTensor 2.38.0, B got A's posterior once each had been compiled by its own process."""
    import pymc as pm

    import crmodels as cr

    priors = {"A": (pm.Uniform.dist(0.05, 0.10), 146), "B": (pm.Beta.dist(40, 60), 74)}
    for name in names:
        prior, median = priors[name]
        model = cr.m0(cr.datasets.load("hares"), priors={"p": prior})
        fit = cr.sample(model, random_seed=1, progressbar=False, cores=1, check=False)
        # The posterior SDs are 14 and 3.
        assert abs(fit.posterior["N"].median() - median) <= 2, (name, fit.posterior["N"].median())


def check_the_command(folder):
    assert "summary" in command("--help") and "--model" in command("fit", "--help")
    fit, page = folder / "hares.nc", folder / "hares.html"
    printed = command("fit", "hares", "--model", "m0", "--seed", 1, "--out", fit, "--report", page)
    assert "p_detect" in printed and "p_detect" in command("summary", fit)
    assert "</html>" in page.read_text(encoding="utf-8")


def check_the_colliding_pair(folder):
    for names in ["A"], ["B"], ["A", "B"]:
        subprocess.run([sys.executable, "-m", "tests.lowest", *names], check=True)


def check_files(folder):
    import python_calamine
    import rdata

    import crmodels as cr

    assert callable(python_calamine.CalamineWorkbook.from_filelike) and callable(rdata.read_rds)
    assert cr.read_polygon(StringIO("x y\n0 0\n40 0\n40 30\n")).area == 600
    studies = {"a.inp": histories(), "b.csv": histories(), "c.nc": cr.datasets.load("gibbons")}
    for name, data in studies.items():
        assert cr.read_captures(cr.write_captures(data, folder / name)[0]) == data


def check_each_sampler(folder):
    import numpy as np

    import crmodels as cr
    from tests.exact import assert_matches, reference, reference_model

    run = {"chains": 2, "cores": 1, "random_seed": 1, "progressbar": False, "check": False}
    for name, method, options in [
        ("voles", "marginal", {"nuts_sampler": "nutpie"}),
        ("voles", "count_prior", {"tune": 400}),
        ("gibbons", "marginal", {}),
    ]:
        fit = cr.sample(reference_model(name, method=method), **run, **options)
        assert_matches(fit.posterior["N"], reference(name))
        saved = cr.load_fit(cr.save_fit(fit, folder / "fit.nc", overwrite=True))
        assert np.array_equal(saved.posterior["N"], fit.posterior["N"])
    model = cr.closed(histories(), p="~ bs(Time, df=3) + b")
    assert cr.sample(model, 200, **run).posterior["p_coef"].sizes["p_term"] == 5


def main():
    checks = [check_files, check_the_command, check_the_colliding_pair, check_each_sampler]
    with tempfile.TemporaryDirectory() as folder:
        # The pair collides only from an empty cache, and when a set's order repeats.
        os.environ["PYTENSOR_FLAGS"] = f"base_compiledir={Path(folder).as_posix()}/pytensor"
        os.environ |= {"NUMBA_CACHE_DIR": f"{folder}/numba", "PYTHONHASHSEED": "0"}
        for check in checks:
            print(check.__name__, flush=True)
            check(Path(folder))
    print(f"{len(checks)} passed, 0 failed")


if __name__ == "__main__":
    if sys.argv[1:]:
        fit_with_priors(*sys.argv[1:])
    else:
        main()
