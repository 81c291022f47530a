"""Inputs that get a refusal or a warning, the options that it advises, and what those give.

A case is the content of a file, the options of the first try, the changes that follow the advice
(None takes an option away), and the study's animals, occasions and captures; then any warning that
rightly remains. A dict stands for the objects of an R file, and a list for a workbook's sheets.
"""

from pathlib import Path

import numpy as np
import pandas as pd

STORED = Path(__file__).with_name("stored")
KINDS = STORED / "kinds.RData"
LOG = "id,occasion\na,1\nb,1\na,2"
WIDE = "id,y1,y2,y3\na,1,0,1\nb,0,1,0"
SECR = "s a 1 A\ns a 2 B\ns b 3 B"
ONCE = "s a 1 A\ns b 1 B"
DATED = "id,date,trap\na,2024-05-01,A\nb,2024-05-02,B\na,2024-05-03,B"
YEARS = "id,year\na,2016\nb,2016\na,2018"
TAXA = "id,occasion,taxon\na,1,X\nb,2,Y\na,2,X\nb,3,Y"
STATIONS = (
    "Station,x,y,Setup_date,Retrieval_date\nA,0,0,2024-05-01,{}\nB,500,0,2024-05-01,2024-05-04"
)
MANY = "".join(f"/* t{i} */ 01 1;\n" for i in (1, 2, 3, 4, 5, 5))
CUBE = np.array([[[1, 0], [0, 1]], [[0, 0], [1, 0]], [[0, 1], [0, 0]]], dtype=float)
PLACES = pd.DataFrame({"trap": [1, 2], "x": [0.0, 50], "y": [0.0, 0]})
EDF = pd.DataFrame({"session": [1, 1], "id": [1, 2], "occasion": [1, 2]})
TRAPPED = pd.DataFrame({"id": np.arange(30) // 2, "occasion": [1, 2] * 15, "trap": [1, 2] * 15})


class File(str):
    """The content of a second file, to be saved and passed by name."""


def traps(text="A 0 0\nB 50 0", **options):
    return {"detectors": File(text), "detector_type": "multi", **options}


def usage(a, b):
    return traps(f"A 0 0 {a}\nB 50 0 {b}")


def table(header, a, b):
    return traps(f"trap,x,y,{header}\nA,0,0,{a}\nB,50,0,{b}")


def cameras(end="2024-05-04", **options):
    return {"detectors": File(STATIONS.format(end)), "occasion_length": 1, **options}


# A case reads best on one line.
# ruff: noqa: E501
# fmt: off
HOW_IT_IS_WRITTEN = [
    (LOG, {"encoding": "utf-32"}, {"encoding": None}, (2, 2, 3)),
    ("id,occasion\nволчица,1\nволчица,2".encode("cp1251"), {}, {"encoding": "cp1251"}, (1, 2, 2)),
    (LOG, {"separator": "::"}, {"separator": ","}, (2, 2, 3)),
    ('id,y1,y2,mass\na,1,0,"1,500"', {}, {"decimal": ","}, (1, 2, 1)),
    (WIDE + "\nTotal,1,1,1", {}, {"totals_row": True}, (2, 3, 3)),
    (WIDE + "\n#3,1,1,1", {}, {"format": "wide"}, (3, 3, 6)),
    (LOG, {"format": "netcdf"}, {"format": None}, (2, 2, 3)),
    (WIDE, {"detector_type": "multi"}, {"detector_type": None}, (2, 3, 3)),
    ([LOG, WIDE], {}, {"sheet": "2"}, (2, 3, 3)),
    (LOG, {"individuals": File("id,kg\na,1\nb,2"), "sheet": "2"}, {"sheet": None}, (2, 2, 3)),
    (STORED / "version_1.csv", {"stratum": "sex"}, {"stratum": None}, (2, 3, 5)),
    ("2019,2021,7\n1,0,1\n0,1,1", {"occasion_columns": ["2019:7"], "header": False}, {"header": True}, (2, 3, 4)),
    ("a,b\n5,x\n6,y", {"header": False}, {"header": True, "individual": "b", "occasion": "a", "occasions": 6}, (2, 6, 2)),
    ("1,0,1\n0,1,1", {}, {"occasions": 3}, (2, 3, 4)),
    (LOG, {"timezone": "Mars"}, {"timezone": "Europe/Paris"}, (2, 2, 3)),
    (KINDS, {"name": "weighed"}, {"timezone": "Asia/Kuala_Lumpur"}, (3, 2, 3)),
    (KINDS, {"name": "local_times", "occasion_length": 1}, {"timezone": "Asia/Kuala_Lumpur"}, (2, 2, 2)),
]
BY_ANIMAL = [
    ("id,y1,y2,y4\na,1,0,1", {}, {"occasion_columns": ["y1:y4"]}, (1, 3, 2)),
    ("id,may,june\na,1,0\nb,1,1", {}, {"occasion_columns": ["may", "june"]}, (2, 2, 3)),
    ("id,y1,y2,pregnant\na,1,0,1\nb,1,1,0", {}, {"covariates": ["pregnant"]}, (2, 2, 3)),
    ("id,y1,y2,kg\na,1,0,7", {"occasion_columns": ["y1:kg"]}, {"occasion_columns": ["y1:y2"]}, (1, 2, 1)),
    (WIDE, {"occasion_columns": []}, {"occasion_columns": ["y1:y3"]}, (2, 3, 3)),
    ("id,y1,y2\na,1,\nb,1,1", {}, {"blank": "zero"}, (2, 2, 3)),
    (WIDE + "\nc,0,0,0", {}, {"drop_empty": True}, (2, 3, 3)),
    (WIDE, {"occasions": 4}, {"occasions": None}, (2, 3, 3)),
    ("id,13/01/2024,14/01/2024\na,1,1", {"dayfirst": False}, {"dayfirst": True}, (1, 2, 2)),
    ("id,y1,y2,lot\na,1,.,p\nb,1,1,q", {}, {"stratum": "lot"}, (2, 2, 3)),
    ("id,y1,y2,lot\na,1,0,p\nb,1,1,q", {"strata": ["p", "q"]}, {"stratum": "lot"}, (2, 2, 3)),
    ("id,y1,y2,session\na,1,0,x\nb,1,1,y", {"strata": ["x"]}, {"strata": ["x", "y"]}, (2, 2, 3)),
    ("who,y1,y2\na,1,0", {"individuals": File("id,kg\na,3")}, {"individual": "who"}, (1, 2, 1)),
    ("who,y1,y2\n" + "\n".join(f"{x},1,0" for x in "abcdd"), {}, {"covariates": ["who"]}, (5, 2, 5)),
    ("ch,n\n011,4\n100,5", {}, {"frequency": "n"}, (9, 3, 13)),
    ("ch,freq\n011,2\n100,1", {}, {"frequency": "freq"}, (3, 3, 5)),
    ("name,ch,freq\nu,011,4\nv,100,5", {}, {"covariates": ["name"]}, (9, 3, 13)),
    ("ch,freq.a,freq.b,session\n011,4,5,x", {}, {"frequency": "freq.b"}, (5, 3, 10)),
    ("ch\n101\n11", {}, {"occasions": 3}, (2, 3, 4)),
    ("ch\n11.0\n01.0", {}, {"occasions": 4}, (2, 4, 3)),
    ("id,seen\na,011", {"format": "histories"}, {"history": "seen"}, (1, 3, 2)),
    ("011 4\n100 5", {}, {"frequency": "V2"}, (9, 3, 13)),
    ("01 1 2;\n10 0 1;", {}, {"groups": 2}, (4, 2, 4)),
    ("01 1 2;\n10 0 1;", {"groups": 3}, {"groups": 2}, (4, 2, 4)),
    ("01 2;\n10 1;", {"comment_ids": True}, {"comment_ids": None}, (3, 2, 3)),
    (MANY, {}, {"comment_ids": False}, (6, 2, 6)),
    ("ch,freq1,freq2\n011,4,5", {}, {"frequency": ["freq1", "freq2"]}, (9, 3, 18)),
    ("captures,animal\n1,20\n2,8", {"occasions": 3}, {"frequency": "animal"}, (28, 3, 36)),
    ("times,animals\n1,6\n2,1", {"occasions": 3}, {"frequency": "animals"}, (7, 3, 8)),
    ("captures\n1\n1\n3", {}, {"occasions": 3}, (3, 3, 5)),
    ("captures\n1\n1\n3", {"occasions": 2}, {"occasions": 3}, (3, 3, 5)),
    ("captures\n1\n0\n3", {"occasions": 3}, {"drop_empty": True}, (2, 3, 4)),
    ("k,sex\n1,f\n3,m", {"format": "counts", "occasions": 3}, {"count": "k"}, (2, 3, 4)),
    ("k,sex\n2,f\n3,m", {"occasions": 3}, {"count": "k"}, (2, 3, 5)),
]
BY_CAPTURE = [
    ("wer,occasion\na,1\na,2", {}, {"individual": "wer"}, (1, 2, 2)),
    ("id,wann\na,1\na,2", {"format": "long"}, {"occasion": "wann"}, (1, 2, 2)),
    ("id,count\na,3\nb,1", {}, {"occasions": 4}, (2, 4, 4)),
    ("id,occasion,y\na,1,0\na,2,1", {}, {"count": "y"}, (1, 2, 1)),
    ("id,occasion,caught\na,1,0\nb,2,1", {}, {"drop_empty": True}, (1, 2, 1)),
    (LOG + "\na,2", {}, {"merge_repeats": True}, (2, 2, 3)),
    (LOG + "\nNA,1\nNA,3", {}, {"missing_ids": ["NA"]}, (2, 3, 3)),
    (LOG + "\nNA,1\nNA,3", {}, {"missing_ids": []}, (3, 3, 5)),
    (LOG + "\n,3", {}, {"missing_ids": ["NA"]}, (2, 3, 3)),
    ("id,occasion,fate\na,1,dead\nb,2,released", {}, {"lost": "fate"}, (2, 2, 2)),
    ("id,occasion,sex\na,1,f\na,2,m", {}, {"covariates": ["sex"]}, (1, 2, 2)),
    ("s a 1 A 7\ns a 2 B 8", traps(), {"covariates": ["mass"]}, (1, 2, 2)),
    (SECR, traps(covariates=["sex"]), {"covariates": None}, (2, 3, 3)),
    (TAXA, {}, {"species": "X"}, (1, 3, 2)),
    (TAXA, {}, {"stratum": "taxon", "occasions": 3}, (2, 3, 4)),
    (TAXA, {"species": "Z"}, {"species": "Y"}, (1, 3, 2)),
    (TAXA.replace("taxon", "Art"), {"species": "X"}, {"species_column": "Art"}, (1, 3, 2)),
    ("id,occasion,pond\na,1,p\na,2,q\nb,2,p", {}, {"where": {"pond": "p"}}, (2, 2, 2)),
    ("id,occasion,pond\na,1,p\na,2,q\nb,2,p", {}, {"stratum": "pond"}, (3, 2, 3)),
    ("id,occasion,pond\na,1,p\na,2,q\nb,2,p", {}, {"covariates": ["pond"]}, (2, 2, 3)),
    ("id,occasion,pond\na,1,p", {"where": {"pond": "q"}}, {"where": {"pond": "p"}}, (1, 1, 1)),
    (LOG, {"where": {"occasion": 2}}, {"where": None, "keep_occasions": [2]}, (1, 1, 1)),
    ("id,occasion,stage\na,1,egg\nb,2,larva", {"where": {"stage": "egg"}}, {"covariates": ["stage"]}, (1, 2, 1)),
    ("id,occasion,Teich\na,1,p\nb,2,q", {"where": {"Teich": "p"}}, {"stratum": "Teich"}, (1, 1, 1)),
    ("id,occasion,month\na,1,6\na,2,7\nb,3,7", {"where": {"month": 7}}, {"where": None, "keep_occasions": "2:3"}, (2, 2, 2)),
    ("id,occasion,spec\na,1,p\nb,2,q", {}, {"covariates": ["spec"]}, (2, 2, 2)),
    (DATED, {"where": {"date": "2024-05-02"}}, {"where": None, "keep_occasions": "2024-05-02:2024-05-03"}, (2, 2, 2)),
    ("id,2018,2019,2020\na,1,0,0\nb,0,1,1", {"keep_occasions": [1, 2019]}, {"keep_occasions": "2019:2020"}, (1, 2, 2)),
    (LOG, {"keep_occasions": "1-2"}, {"keep_occasions": "1:2"}, (2, 2, 3)),
    ("id,occasion,lot\na,1,x", {"strata": ["x", "y"], "occasions": 1}, {"stratum": "lot"}, (1, 1, 1)),
    ("id,occasion,session\na,1,y", {"strata": ["x"], "occasions": 1}, {"strata": ["x", "y"]}, (1, 1, 1)),
    (
        "id,occasion,session,site\na,1,x,n\nb,1,y,s",
        {"strata": ["x", "y", "z"], "occasions": 1, "where": {"site": "n"}},
        {"strata": File("session,site\nx,n\ny,s\nz,s")},
        (1, 1, 1),
    ),
]
OCCASIONS = [
    (YEARS, {"occasion": "year"}, {"occasion_labels": ["2016", "2018"]}, (2, 2, 3)),
    (YEARS, {"occasion": "year", "occasions": 2018}, {"occasions": 3}, (2, 3, 3)),
    (YEARS, {"occasion": "year", "occasion_labels": ["2016"]}, {"occasion_labels": "2016:2019"}, (2, 4, 3)),
    (LOG, {"occasion_labels": [1, 1]}, {"occasion_labels": [1, 2]}, (2, 2, 3)),
    ("id,visit\na,wet\na,dry\nb,wet", {}, {"occasion_labels": ["wet", "dry"]}, (2, 2, 3)),
    ("id,visit\na,wet\nb,wet\na,dry", {}, {"occasion_labels": ["wet", "dry"]}, (2, 2, 3)),
    ("id,day\na,152\na,154", {}, {"occasion_labels": ["152:154"]}, (1, 3, 2)),
    ("id,day\na,152\na,154", {"occasions": 3}, {"occasion_labels": ["152:154"]}, (1, 3, 2)),
    ("id,visit\na,1.1\na,1.2", {}, {"occasion_labels": ["1.1", "1.2"]}, (1, 2, 2)),
    ("id,visit\na,May\na,August", {}, {"occasion_labels": ["May", "June", "August"]}, (1, 3, 2)),
    ("id,day\na,1\na,40", {}, {"occasions": 40}, (1, 40, 2)),
    ("id,day\na,3\na,4\na,5", {}, {"occasion_labels": ["3:5"]}, (1, 3, 3)),
    ("id,day\na,20240501\na,20240502", {}, {"date": "day"}, (1, 2, 2)),
    ("id,day,session\na,1,x\na,2,y", {}, {"occasions": [1, 2]}, (2, 2, 2)),
    ("id,year,session\na,2016,x\na,2017,x\nb,2017,y", {"occasion": "year"}, {"occasions": 2}, (2, 2, 3)),
    ("id,month,day\na,5,1\na,5,2", {}, {"occasion": "day"}, (1, 2, 2)),
    ("id,year,month,day\na,2024,5,1\nb,2024,6,1", {"occasion": "day"}, {"occasion": None, "date": ["year", "month", "day"], "occasion_length": "date"}, (2, 2, 2)),
    ("id,date\na,2024-05-01", {"date": ["date"] * 5}, {"date": "date"}, (1, 1, 1)),
    ("id,date\na,01/02/2024\nb,02/02/2024", {}, {"dayfirst": True}, (2, 2, 2)),
    ("id,date\na,13/02/2024", {"dayfirst": False}, {"dayfirst": True}, (1, 1, 1)),
    ("id,date\na,2024-05-01\na,2024-05-04", {}, {"occasion_length": 1}, (1, 4, 2)),
    ("id,date\na,2024-05-01\na,2024-05-04", {}, {"occasion_length": "date"}, (1, 2, 2)),
    ("id,date\na,2024-05-01\na,2025-05-01", {"occasion_length": 1}, {"stratum": "year"}, (2, 1, 2)),
    ("id,date,lot\na,2024-05-01,x\na,2024-09-01,y", {"occasion_length": 1}, {"stratum": "lot"}, (2, 1, 2)),
    ("id,date\na,2024-05-01\na,2024-05-20", {"occasion_length": 1}, {"occasions": 20}, (1, 20, 2)),
    (DATED, traps(start="2024-05-02"), {"start": "2024-04-30"}, (2, 4, 3)),
    (DATED, traps(start="soon"), {"start": "2024-05-01"}, (2, 3, 3)),
    (DATED, traps(start="01/05/2024"), {"dayfirst": True}, (2, 3, 3)),
    (DATED, usage("1111", "0111"), {"start": "2024-05-01"}, (2, 4, 3)),
]
DETECTORS = [
    (SECR, traps(detector_type=None), {"detector_type": "multi"}, (2, 3, 3)),
    (SECR, {"units": "km"}, {"detectors": File("A 0 0\nB 1 0"), "detector_type": "multi"}, (2, 3, 3)),
    (SECR + "\ns a 1 B", {}, traps(detector_type="proximity"), (2, 3, 4)),
    (SECR + "\ns a 1 B", traps(merge_repeats=True), {"keep_first": True}, (2, 3, 3)),
    ("id,trap,count\na,A,2", {"occasions": 3}, traps(), (1, 3, 2)),
    ("id,occasion,falle\na,1,A", traps(), {"detector": "falle"}, (1, 1, 1)),
    ("id,occasion,e,n\na,1,50,0", traps(xy=["e"]), {"xy": ["e", "n"]}, (1, 1, 1)),
    ("s a 1 0 0", traps("0 0 0\n1 50 0"), {"xy": ["V4", "V5"]}, (1, 1, 1)),
    (SECR, traps("trap,lon,lat\nA,1.1,2\nB,1.2,2"), {"crs": "EPSG:4326"}, (2, 3, 3)),
    (SECR, usage("111", "101"), {"assume_working": True}, (2, 3, 3, "usage was set to 1")),
    (ONCE, usage("10", "11"), {"occasions": 1}, (2, 1, 2)),
    (ONCE, usage("10", "11"), {"usage_as": "flags"}, (2, 2, 2)),
    (SECR, usage("1210", "0211"), {"usage_as": "digits"}, (2, 4, 3)),
    (SECR, usage("3.5", "2.5"), {"usage_columns": []}, (2, 3, 3)),
    (SECR, table("usage", "1110", "111"), {"occasions": 4}, (2, 4, 3)),
    (SECR, table("1,2,3", "1,1,", "1,1,1"), {"blank": "unsampled"}, (2, 3, 3)),
    (SECR, table("2,3,4", "1,1,0", "1,1,1"), {"usage_columns": ["2:4"]}, (2, 3, 3)),
    (SECR, table("w1,w2,w3,w4", "7,7,0,7", "7,3,7,7"), {"usage_columns": ["w1:w4"]}, (2, 4, 3)),
    (SECR, table("w1,w2,w3,w4", "7,7,0,7", "7,3,7,7"), {"usage_columns": []}, (2, 3, 3)),
    (SECR, table("jan,feb,mar", "7,7,0", "7,3,7"), {"usage_columns": ["jan:mar"]}, (2, 3, 3)),
    (
        "id,date,trap\na,2024-05-01,A\na,2025-05-01,B",
        traps("trap,x,y,start,end\nA,0,0,2024-05-01,2024-05-02\nB,9,0,2025-05-01,2025-05-03", occasion_length=1),
        {"stratum": "year"}, (2, 3, 2),
    ),
    (DATED, cameras(occasion_length=None), {"occasion_length": 2}, (2, 2, 3)),
    (DATED, cameras(occasion_length="date"), {"occasion_length": 1}, (2, 4, 3)),
    (DATED + "\nb,2024-05-04,A", cameras("2024-05-02"), {"assume_working": True}, (2, 4, 4, "were kept")),
    (DATED, cameras("04/05/2024", dayfirst=False), {"dayfirst": True}, (2, 4, 3)),
    (DATED + "\nb,2025-05-01,A", cameras("2025-05-04", where={"year": 2024}), {"where": None, "keep_occasions": "1:4"}, (2, 4, 3)),
    (
        "id,date,station,camera\na,2024-05-01 10:00:00,A,l\na,2024-05-01 10:00:02,A,r",
        cameras(detector_type="count"), {"detector_type": "proximity"}, (1, 4, 1),
    ),
    (
        "id,occasion,trap,lot\na,1,A,x\na,1,A,y",
        traps("session,trap,x,y\nx,A,0,0\ny,A,9,0"), {"stratum": "lot"}, (2, 1, 2),
    ),
    (
        "w a 1 A\ne a 1 A", {"detectors": [File("A 0 0"), File("A 9 0")], "detector_type": "multi"},
        {"detectors": {"w": File("A 0 0"), "e": File("A 9 0")}}, (2, 1, 2),
    ),
]
R_FILES = [
    (KINDS, {}, {"name": "all_marking"}, (2, 2, 3)),
    (KINDS, {"name": "two_sessions", "stratum": "sex"}, {"stratum": None}, (4, 2, 6)),
    ({"one": EDF, "two": EDF}, {}, {"name": "two"}, (2, 2, 2)),
    ({"one": EDF, "two": EDF}, {"name": ["one", "two"]}, {"name": "two"}, (2, 2, 2)),
    ({"one": EDF, "two": TRAPPED}, {"name": ["one", "two"]}, {"name": "one"}, (2, 2, 2)),
    ({"log": TRAPPED, "traps": PLACES}, {}, {"detector_type": "multi"}, (15, 2, 30)),
    ({"y": CUBE, "z": CUBE, "traps": PLACES}, {"axes": ["animal", "occasion", "detector"], "detector_type": "multi"}, {"name": "y"}, (3, 2, 4)),
    ({"y": CUBE, "traps": PLACES}, {"detector_type": "count"}, {"axes": ["animal", "detector", "occasion"]}, (3, 2, 4)),
    ({"y": CUBE, "X": np.eye(2) * 90}, {"name": "y", "axes": ["animal", "occasion", "detector"]}, {"detectors": "X", "detector_type": "count"}, (3, 2, 4)),
    (KINDS, {"name": "tabled", "detectors": "tabled_traps", "detector_type": "count"}, {"occasion_labels": "1:11"}, (2, 11, 4)),
    ({"y": CUBE}, {"axes": ["animal", "occasion"]}, {"axes": ["animal", "occasion", "detector"]}, (3, 2, 4)),
    ({"y": CUBE[:, :1], "traps": PLACES}, {}, {"detector_type": "multi", "drop_empty": True}, (2, 1, 2)),
    ({"y": np.where(CUBE, 1, np.nan)}, {"axes": ["animal", "occasion", "detector"]}, {"blank": "zero"}, (3, 2, 4)),
    ({"y": np.ones((3, 4, 2)), "traps": PLACES, "on": np.ones((2, 4))}, {"detector_type": "count"}, {"usage_columns": []}, (3, 4, 24)),
]
SEASONS = "id,season,occasion\na,wet,1\nb,wet,2\na,dry,1\nb,dry,2"
TRIPS = "id,date\na,2023-05-01\nb,2023-05-02\na,2024-05-01\nb,2024-05-02"
SITES = "id,year,occasion,site\na,2016,1,N\na,2017,1,S\nb,2016,1,N"
WHEN = File("occasion,trip,day\n1,1,0\n2,1,1\n3,2,30")
SUMMERS = "id,date\na,2022-12-20\nb,2023-01-05\na,2023-12-20\nb,2024-01-05"
NEW_YEAR = "id,date\na,2022-12-30\nb,2022-12-31\na,2023-01-01\nb,2023-01-02"
CROSSED = "id,trip,date\na,1,2020-01-01\nb,1,2020-01-03\na,2,2020-01-02"
NIGHTS = "id,date,site\n" + "".join(f"{site}{i},2024-05-0{night},{site}\n" for night, site in enumerate("EWEW", 1) for i in range(10))
OPEN = [
    (NIGHTS, {"stratum": "site"}, {"sampled": [[1, 0, 1, 0], [0, 1, 0, 1]]}, (20, 4, 40)),
    (SUMMERS, {"period": "year", "occasion_length": "date"}, {"period": None, "period_gap": 74}, (2, 4, 4)),
    (SUMMERS, {"period": "year", "occasion_length": "period"}, {"period_gap": 0}, (2, 3, 4)),
    (SUMMERS.replace("date", "date,season").replace("-20", "-20,{}").replace("-05", "-05,{}").format(*"AABB"), {"stratum": "year", "occasion_length": "date", "covariates": []}, {"stratum": "season"}, (4, 2, 4)),
    (NEW_YEAR, {"period": "year"}, {"period_gap": 0}, (2, 4, 4)),
    (CROSSED, {"period": "trip", "occasion_length": "period"}, {"period_gap": 0, "times": [0, 1]}, (2, 2, 3)),
    ("0A0B 4;\n00A0 1;", {}, {"states": ["A", "B"]}, (5, 4, 9)),
    ("0A0B 4;\n00C0 1;", {"states": ["A", "B"]}, {"states": ["A", "B", "C"]}, (5, 4, 9)),
    ("ch\n012\n100", {"states": [0, 1, 2]}, {"states": [1, 2]}, (2, 3, 3)),
    ("id,y1,y2\na,1,2\nb,0,1", {}, {"states": [1, 2]}, (2, 2, 3)),
    ("id,y1,y2\na,1,2\nb,0,3", {"states": [1, 2]}, {"states": [1, 2, 3]}, (2, 2, 3)),
    ("id,occasion,pond\na,1,N\na,2,S", {"states": ["N", "S"]}, {"state": "pond"}, (1, 2, 2)),
    ("id,occasion,pond\na,1,N\na,2,n\nb,1,S", {"state": "pond"}, {"states": {"N": "N", "n": "N", "S": "S"}}, (2, 2, 3)),
    ("id,occasion,state\na,1,N\na,2,W", {"states": ["N", "S"]}, {"states": ["N", "S", "W"]}, (1, 2, 2)),
    (SEASONS, {"period": "season"}, {"times": {"wet": 0, "dry": 0.5}}, (2, 4, 4)),
    (SEASONS, {"period": "season", "times": [0, 1]}, {"times": {"wet": 0, "dry": 1}}, (2, 4, 4)),
    (SEASONS, {"period": "season", "times": "day"}, {"times": {"wet": 0, "dry": 1}}, (2, 4, 4)),
    (SITES, {"period": "year", "strata": [2016, 2017], "covariates": ["site"]}, {"strata": None, "period_table": {"rain": [1, 2]}}, (2, 2, 3)),
    (SITES, {"period": "year", "stratum": "site"}, {"stratum": None, "state": "site"}, (2, 2, 3)),
    (SITES, {"period": "year", "stratum": ["site", "id"]}, {"stratum": None, "state": "site"}, (2, 2, 3)),
    (SITES, {"state": "site", "merge_repeats": True}, {"period": "year"}, (2, 2, 3)),
    (LOG, {"period": "session"}, {"period": None}, (2, 2, 3)),
    (LOG, {"period_gap": 5}, {"period_gap": None}, (2, 2, 3)),
    (TRIPS, {"occasion_length": 1}, {"period": "year"}, (2, 4, 4)),
    (TRIPS, {"period_gap": 400}, {"period_gap": 30}, (2, 4, 4)),
    (TRIPS, {"period_gap": 30, "period": "year"}, {"period": None}, (2, 4, 4)),
    (TRIPS, {"occasion_length": "period"}, {"period": "year"}, (2, 2, 4)),
    (TRIPS, {"period": "year", "times": [0, 1], "time_unit": "day"}, {"time_unit": None}, (2, 4, 4)),
    ("id,year,occasion\na,2016,1\na,2017,3", {"period": "year"}, {"period": None, "periods": [1, 1, 2]}, (1, 3, 2)),
    (WIDE, {"periods": 2}, {"periods": [1, 1, 2]}, (2, 3, 3)),
    (WIDE, {"periods": "visit", "occasion_table": WHEN}, {"periods": "trip"}, (2, 3, 3)),
    (WIDE, {"periods": "trip", "times": "day", "occasion_table": WHEN}, {"times": [0, 30]}, (2, 3, 3)),
    (KINDS, {"name": "two_sessions", "period": "trip", "times": [0, 1]}, {"period": "session"}, (2, 4, 6)),
]
PHOTOS = "id,occasion,trap\na,1,A\na,2,B\nunknown,2,A"
SONGS = "trap,visit1,visit2\nA,2,0\nB,1,3"
POSTS = {"detectors": File("trap,x,y\nA,0,0\nB,50,0")}
COUNTED = {**POSTS, "unmarked": "unknown"}
CAUGHT = {"marking": File("id,occasion,trap\na,1,A")}
CAGES = {"marking_detectors": POSTS["detectors"], "marking_detector_type": "multi"}
UNMARKED = [
    (PHOTOS, {**POSTS, "detector_type": "count"}, {"unidentified": ["unknown"]}, (1, 2, 2)),
    (PHOTOS.replace("unknown", ""), {**POSTS, "detector_type": "count"}, {"unmarked": ["NA"]}, (1, 2, 2)),
    (PHOTOS + "\nunkown,1,A", COUNTED, {"unmarked": ["unknown", "unkown"]}, (1, 2, 2)),
    (PHOTOS + "\na?,1,B", COUNTED, {"unidentified": ["a?"]}, (1, 2, 2)),
    (PHOTOS, {"unmarked": "unknown"}, POSTS, (1, 2, 2)),
    (PHOTOS, {**COUNTED, "detector_type": "proximity"}, {"detector_type": "count"}, (1, 2, 2)),
    (PHOTOS, {**POSTS, "unidentified": ["a", "unknown"]}, {"unidentified": None, "unmarked": ["a", "unknown"]}, (0, 2, 0)),
    ("id,occasion,trap,year\na,1,A,2020\nb,1,A,2021", {**POSTS, "unmarked_counts": 5, "where": {"year": 2020}}, {"where": {"year": "2020"}, "unmarked_counts": File("trap,year,count\nA,2020,2\nA,2021,3")}, (1, 1, 1)),
    ("id,occasion,trap,group\na,1,A,1\nunknown,2,A,3", COUNTED, {"count": "group"}, (1, 2, 1)),
    ("id,date,trap,count\na,2024-05-01,A,2\nunknown,2024-05-02,A,3", COUNTED, {"count": "count"}, (1, 2, 2)),
    (PHOTOS, COUNTED | CAGES, CAUGHT, (1, 2, 2)),
    (PHOTOS, COUNTED | CAUGHT, CAGES, (1, 2, 2)),
    (PHOTOS, COUNTED | CAUGHT | {"marking_detectors": POSTS["detectors"]}, {"marking_detector_type": "multi"}, (1, 2, 2)),
    (STORED / "sightings.RData", {"name": "uncounted"}, {"unmarked_counts": 6}, (2, 3, 3)),
    ("trap,x,y,visit1,visit2\nA,0,0,2,0\nB,50,0,1,3", {}, {"format": "unmarked"}, (0, 2, 0)),
    ("trap,occasion,count,days\nA,1,2,7\nB,1,0,1", {**POSTS, "format": "unmarked"}, {"usage_columns": []}, (0, 1, 0)),
    ("session,id,occasion\nwest,a,1\neast,b,1", {"occasions": [4, 3]}, {"strata": ["west", "east"]}, (2, 4, 2)),
    (SONGS, {"format": "unmarked"}, POSTS, (0, 2, 0)),
    (SONGS, {**POSTS, "format": "unmarked", "detector_type": "proximity"}, {"detector_type": None}, (0, 2, 0)),
    (PHOTOS, {**POSTS, "format": "unmarked"}, {"format": None, "unmarked": "unknown"}, (1, 2, 2)),
]
PATTERNS = "A,B,count\n1,0,5\n0,1,4\n1,1,3"
PEOPLE = "A,B\n1,0\n0,1\n1,1"
LISTS = [
    (PEOPLE, {}, {"lists": ["A", "B"]}, (3, 2, 4)),
    (PEOPLE, {"lists": ["A"]}, {"lists": ["A", "B"]}, (3, 2, 4)),
    (PEOPLE, {"lists": ["A", "B"], "format": "wide"}, {"format": None}, (3, 2, 4)),
    (PEOPLE, {"lists": ["A", "B"], "covariates": ["B"]}, {"covariates": None}, (3, 2, 4)),
    (PATTERNS, {"occasions": 2}, {"occasions": None, "lists": ["A", "B"]}, (12, 2, 15)),
    (PATTERNS, {"blank": "unsampled"}, {"blank": None}, (12, 2, 15)),
    (PATTERNS.replace("A,B", "L1,L2"), {}, {"format": "lists"}, (12, 2, 15)),
    (PEOPLE.replace("A,B", "list1,list2"), {}, {"format": "lists"}, (3, 2, 4)),
    (PEOPLE.replace("A,B", "list1,list2"), {}, {"format": "wide"}, (3, 2, 4)),
    (PATTERNS.replace("count", "Anzahl"), {"format": "lists"}, {"count": "Anzahl"}, (12, 2, 15)),
    ("A,B,count,freq\n1,0,5,.6\n0,1,4,.4", {"format": "lists"}, {"count": "count"}, (9, 2, 9)),
    ("A,B,count\n1,1,2\n1,0,1\n0,1,1", {}, {"covariates": ["count"], "format": "lists"}, (3, 2, 4)),
    ("A,B,count\n1,1,2\n1,0,1\n0,1,1", {}, {"count": "count"}, (4, 2, 6)),
    ("A,B,count\nx,,5\n,x,4", {}, {"blank": "zero"}, (9, 2, 9)),
    (PATTERNS + "\n0,0,7", {}, {"drop_empty": True}, (12, 2, 15)),
    ("A,B,urban,count\n1,0,0,5\n0,1,0,4\n1,1,1,3", {}, {"covariates": ["urban"]}, (12, 2, 15)),
    ("A,B,kids,count\n1,0,0,5\n0,1,1,4\n1,1,2,3", {}, {"lists": ["A", "B"]}, (12, 2, 15)),
    ("name,A,B,count\nu,1,0,5\nv,0,1,4", {"format": "lists"}, {"covariates": ["name"]}, (9, 2, 9)),
    ("who,A,B\nu,1,0\nv,0,1", {"format": "lists", "individuals": File("id,age\nu,3\nv,4")}, {"individual": "who"}, (2, 2, 2)),
    ("stratum,A,B,count\nx,1,0,5\ny,0,1,4", {"strata": ["x"]}, {"strata": ["x", "y"]}, (9, 2, 9)),
    ("stratum,A,B,count\ntotal,1,0,5\ny,0,1,4", {}, {"totals_row": False}, (9, 2, 9)),
    (STORED / "version_4_lists.csv", {"format": "wide"}, {"format": None}, (7, 3, 10)),
]
PASSES = "pass,catch\n1,9\n2,4"
BY_SITE = "site,pass1,pass2\na,9,4\nb,5,2"
REMOVALS = [
    ("day,catch\n1,9\n2,4", {}, {"format": "removals"}, (13, 2, 13)),
    ("sample,count\n1,9\n2,4", {}, {"format": "removals"}, (13, 2, 13)),
    ("id,pass1,pass2\na,3,0\nb,1,1", {}, {"format": "removals"}, (5, 2, 5)),
    ("pass1,pass2\n1,0\n1,1", {}, {"format": "removals"}, (3, 2, 3)),
    ("pass,Fang\n1,9\n2,4", {"format": "removals"}, {"count": "Fang"}, (13, 2, 13)),
    ("first,second\n9,4", {"format": "removals"}, {"occasion_columns": ["first", "second"]}, (13, 2, 13)),
    ("site,1,2\na,9,4", {"format": "removals"}, {"header": True}, (13, 2, 13)),
    ("pass1,pass2,pass4\n9,4,2", {}, {"format": "removals", "occasion_columns": ["pass1:pass4"]}, (15, 3, 15)),
    ("pass,catch,removed\n1,9,9\n2,4,4", {}, {"count": "removed"}, (13, 2, 13, "only as a")),
    ("pass,catch,pots\n1,9,60\n2,4,45", {}, {"effort": "pots"}, (13, 2, 13)),
    ("pass,catch,water\n1,9,11\n2,4,12", {}, {"covariates": ["water"]}, (13, 2, 13)),
    ("caught,recaptured,kept\n9,0,2\n8,3,0", {}, {"lost": "kept"}, (14, 2, 17)),
    ("pass,catch,seconds\n1,9,600\n2,4,450", {}, {"effort": "seconds"}, (13, 2, 13)),
    ("pass,catch,seconds\n1,9,600\n2,4,450", {}, {"covariates": ["seconds"]}, (13, 2, 13)),
    ("pass1,pass2,pass3,effort1,effort2\n9,4,2,5,5", {}, {"effort": []}, (15, 3, 15)),
    ("pass,catch,effort\n1,9,5\n2,4,5\n3,,5", {}, {"blank": "zero"}, (13, 3, 13)),
    ("pass1,pass2,pass3\n9,,2", {}, {"blank": "unsampled"}, (11, 3, 11)),
    ("pass,catch,recaps\n1,9,0\n2,4,1", {"format": "removals"}, {"format": "batches"}, (12, 2, 13)),
    (BY_SITE + "\n,14,6", {}, {"totals_row": True}, (20, 2, 20)),
    (BY_SITE, {"strata": ["a"]}, {"strata": ["b", "a"]}, (20, 2, 20)),
    ("site,area,pass1,pass2\na,3,9,4", {"strata": File("site,area\na,3")}, {"strata": None}, (13, 2, 13)),
    ("site,year,pass1,pass2\na,2020,9,4\na,2021,5,2", {"stratum": "site"}, {"stratum": ["site", "year"]}, (20, 2, 20)),
    ("Bach,pass,catch\na,1,9\na,2,4\nb,1,5", {}, {"stratum": "Bach"}, (18, 2, 18)),
    ("day,catch,effort\n1,9,5\n3,4,5", {}, {"occasion_labels": [1, 3]}, (13, 2, 13)),
    ("pass,catch\nup,9\ndown,4", {}, {"occasion_labels": ["up", "down"]}, (13, 2, 13)),
    (PASSES, {"where": {"pass": 1}}, {"where": None, "keep_occasions": "1:2"}, (13, 2, 13)),
    ("site,pass,catch,temp\na,1,9,5\na,2,4,6\nb,1,5,7", {}, {"covariates": []}, (18, 2, 18)),
]
LETTERS = "n,m,M\n10,0,0\n8,3,10"
BATCHES = [
    (LETTERS, {}, {"count": "n", "recaptured": "m", "marked": "M"}, (15, 2, 18)),
    (LETTERS, {"format": "batches"}, {"count": "n", "recaptured": "m", "marked": "M"}, (15, 2, 18)),
    (LETTERS, {"count": "n", "recaptured": "m"}, {"marked": "M"}, (15, 2, 18)),
    (LETTERS, {"count": "n", "recaptured": "m", "marked": 10}, {"marked": "M"}, (15, 2, 18)),
    ("caught,recaptured,marked\n10,0,10\n13,3,20", {}, {"covariates": ["marked"]}, (20, 2, 23)),
    ("caught,recaptured,marked\n10,0,10\n13,3,20", {}, {"marked": "marked"}, (30, 3, 33)),
    ("caught,recaptured\n10,\n8,\n6,2", {}, {"blank": "zero"}, (22, 3, 24)),
    ("caught,recaptured,killed\n10,0,2\n8,3,0", {}, {"lost": "killed"}, (15, 2, 18)),
    ("caught,recaptured,released\n10,0,10\n8,3,5\n6,2,4", {}, {"covariates": ["released"]}, (19, 3, 24)),
    ("caught,recaptured,released\n10,0,10\n8,3,5\n6,2,4", {}, {"released": "released"}, (19, 3, 24)),
    ("pond,caught,recaptured\na,10,0\na,8,3\nb,5,0\nb,4,1", {}, {"stratum": "pond"}, (23, 2, 27)),
    ("pond,caught,recaptured\na,10,0\nb,8,3", {}, {"covariates": ["pond"]}, (15, 2, 18)),
]
# fmt: on
CASES = (
    HOW_IT_IS_WRITTEN + BY_ANIMAL + BY_CAPTURE + OCCASIONS + DETECTORS + R_FILES + OPEN + UNMARKED
)
CASES += LISTS + REMOVALS + BATCHES
