"""The public interface as plain data.

`python -m tests.promises.interface`, run in a release's checkout, prints the record to keep.
"""

import inspect
import json
import warnings
from importlib import import_module

import typer.main

import crmodels as cr
from crmodels.cli import app

PACKAGES = [
    "abundance",
    "builders",
    "captures",
    "checking",
    "datasets",
    "diagnosis",
    "inference",
    "io",
    "observation",
    "recursive",
    "reporting",
    "reporting.plots",
    "results",
    "steps",
]


def signature(function):
    """Each parameter, as a Python signature writes it."""
    found = inspect.signature(function)
    own = [x.replace(annotation=x.empty) for x in found.parameters.values()]
    return [f"{x}{' by name' * (x.kind is x.KEYWORD_ONLY)}" for x in own]


def names():
    """What each public name takes; None for one that is not called."""
    found = {}
    for package in cr, *(import_module(f"crmodels.{x}") for x in PACKAGES):
        for name in package.__all__:
            thing, path = getattr(package, name), f"{package.__name__}.{name}"
            found[path] = signature(thing) if inspect.isfunction(thing) else None
            if not inspect.isclass(thing) or package is cr:
                continue
            for member in dir(thing):
                own = next(x for x in thing.__mro__ if member in vars(x)).__module__
                if own.startswith("crmodels") and (member == "__init__" or member[0] != "_"):
                    value = getattr(thing, member)
                    # An operator kept on a class is called as PyTensor says, which varies by line.
                    is_ours = callable(value) and inspect.isroutine(value)
                    found[f"{path}.{member}"] = signature(value) if is_ours else None
    return found


def flags():
    commands = typer.main.get_command(app).commands.items()
    return {
        name: sorted(flag for own in command.params for flag in [*own.opts, *own.secondary_opts])
        for name, command in commands
    }


def variables():
    """The dims of each named variable, in a model of each kind."""
    hares, mice = map(cr.datasets.load, ["hares", "simulated_mice"])
    scr = cr.datasets.load("hares_scr"), cr.Mask.around(cr.datasets.load("hares_scr"), 300, 100)
    models = {
        "m0": cr.m0(hares),
        "mh, augmented": cr.mh(hares, method="augmented", M=200),
        "mh, ordered": cr.mh(hares, method="ordered", M=200),
        "mh, conditional": cr.mh(hares, method="conditional"),
        "semi_complete": cr.semi_complete(hares, explicit_N=True),
        "beta": cr.closed(hares, heterogeneity="beta", N_prior="poisson"),
        "mixture": cr.closed(hares, heterogeneity="mixture"),
        "closed": cr.closed(mice, "~ b"),
        "stratified": cr.stratified(mice, "~ thin + (1|block)", family="dcm"),
        "stratified, count_prior": cr.stratified(mice, "~ thin", method="count_prior", M=3000),
        "scr": cr.scr(*scr, detection="hazard_rate", sigma="~ h2", density="~ x"),
        "scr, count_prior": cr.scr(*scr, detection="logit_quadratic", method="count_prior", M=90),
    }
    return {
        kind: {name: list(model.named_vars_to_dims.get(name, ())) for name in model.named_vars}
        for kind, model in models.items()
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    record = {"names": names(), "flags": flags(), "variables": variables()}
    parts = (
        f' "{part}": {{\n'
        + ",\n".join(f'  "{k}": {json.dumps(x)}' for k, x in own.items())
        + "\n }"
        for part, own in record.items()
    )
    print("{\n" + ",\n".join(parts) + "\n}")
