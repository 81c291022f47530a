"""The outside studies of open populations, in ../shared/data/open."""

from functools import cache

import pandas as pd

from crmodels.captures import Captures
from tests.shared import shared_path


@cache
def open_study(name, time_unit=1.0):
    rows = pd.read_csv(shared_path("open", name, "histories.csv"))
    occasions = pd.read_csv(shared_path("open", name, "occasions.csv"))
    rows = rows.loc[rows.index.repeat(rows["freq"])].reset_index(drop=True)
    covariates = rows[[x for x in ("sex", "weight") if x in rows]]
    return Captures.from_histories(
        rows.filter(regex=r"^y\d+$").to_numpy(),
        lost=rows["lost"].to_numpy() == 1,
        individuals=covariates if covariates.size else None,
        occasion_table=occasions[["flood"]] if "flood" in occasions else None,
        periods=occasions["primary"].tolist(),
        times=occasions.groupby("primary")["time"].first().to_numpy() / time_unit,
        states=["1", "2", "3"] if name == "geese" else None,
    )
