"""The model that `crmodels fit` builds for lists, removals and batch marks."""

import pytest

import crmodels as cr


@pytest.mark.parametrize(
    ("arguments", "model"),
    [
        (["hepatitis"], "average of 7 decomposable graphs"),
        (["hepatitis", "--complete", "--M", 5000], "average of 8 decomposable graphs"),
        (["hepatitis", "--interactions", "P:Q + Q:E"], "log-linear, with P:Q + Q:E"),
        (["hepatitis", "--interactions", ".^2"], "log-linear, with P:Q + P:E + Q:E"),
        (["hepatitis", "--heterogeneity", "mixture", "--classes", 4], "up to 4 latent classes"),
        (["hepatitis", "--model", "lists"], "independent lists"),
        (["hepatitis", "--model", "closed", "--heterogeneity", "logit_normal"], "p ~ time, logit"),
        (["bluegill"], "Lincoln-Petersen"),
    ],
)
def test_the_model(built, arguments, model):
    assert str(built(*arguments).observation).startswith(model)


def test_removals_from_a_file(built):
    cr.write_captures(cr.Captures.from_removals([30, 28, 6], [1, 2, 1]), "passes.nc")
    assert str(built("passes.nc").observation).startswith("removal, p ~ 1, cloglog")


def test_a_refusal_names_the_remedy(run):
    status, text = run("fit", "hepatitis", "--interactions", "P*Q*E")
    assert status and "interaction of all the lists" in text
