"""What column names mean."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence

# For each role, tiers of synonyms: a column in an earlier tier wins over one in a later tier.
_SYNONYMS = {
    "individual": (
        "individual",
        "individualid animalid animal id ind indid indiv indivd tag tagid tagno tagnumber band "
        "bandid bandno bandnumber ring ringno ringnumber eartag pittag pit markid animalno "
        "animalnumber individualno individualname subject",
        "name mark",
    ),
    "occasion": (
        "occasion",
        "occ so occasions occasionid occasionno occasionnumber occid samplingoccasion "
        "captureoccasion",
        "day night visit survey week trapnight trapday check round",
    ),
    "date": (
        "datetimeoriginal datetime timestamp",
        "date capturedate datecaught datecaptured dateofcapture surveydate eventdate datex",
    ),
    "time": ("time",),
    "detector": (
        "detector",
        "detectorid trap trapid trapno trapnumber trapname trapcode locid station stationid net "
        "netid snare post",
        "camera cameraid location locationid",
    ),
    "stratum": ("stratum", "session strata sess sessionid xsession stratumid"),
    "history": ("ch history capturehistory encounterhistory histories caphist eh",),
    "frequency": ("frequency freq",),
    "count": (
        "count",
        "detections ndetections captures ncaptures caught captured detected seen observed capture "
        "detection present",
    ),
    "lost": ("lost", "dead died death removed mortality lossoncapture"),
    "species": (
        "species",
        "taxon taxa scientificname sciname latinname commonname vernacularname binomial sp spp "
        "spec spcode sppcode spid sppid spname alphacode aou aoucode especie espece espèce "
        "espécie specie soort",
        "genus",
    ),
    "x": (
        "x xcoord xcoordinate coordx easting eastings utmx xutm utme utmeasting xm xkm",
        "east longitude lon long lng decimallongitude",
    ),
    "y": (
        "y ycoord ycoordinate coordy northing northings utmy yutm utmn utmnorthing ym ykm",
        "north latitude lat decimallatitude",
    ),
    "usage": ("usage",),
    "setup": ("setupdate setup startdate start deploymentstart deployed dateset datedeployed",),
    "retrieval": (
        "retrievaldate retrieval enddate end deploymentend retrieved dateretrieved pickupdate",
    ),
    "habitat": ("habitat suitable",),
    "area": ("areaha cellarea",),
}
_MEANING = {
    word: (role, tier)
    for role, tiers in _SYNONYMS.items()
    for tier, words in enumerate(tiers)
    for word in words.split()
}
_SPECIES = re.compile("(metadata|animal|target|capture)?(species|taxon)(id|code|name|abbr)?")
_GROUPINGS = {
    "time": re.compile(
        "(study|field|survey|sampling|trap|trapping|primary)?(year|yr|season|period|session)"
        "|trip|campaign|primary"
    ),
    "place": re.compile(
        "(study|field|survey|sampling|trap|trapping)?(site|grid|plot|area|array|web|block|unit"
        "|zone|line|region)|pond|pool|lake|river|stream|creek|reach|section|transect|patch|island"
        "|colony|locality|population|pop|wetland|marsh|meadow|cave|roost|district|county|village"
        "|reserve|park|stand|enclosure|beach|bay|reef|farm"
    ),
}
_TRAITS = {"sex", "gender", "male", "female", "age", "ageclass", "adult", "juvenile", "young"}


def key(title: str) -> str:
    """A column name without case, spaces, punctuation or a bracketed unit."""
    text = unicodedata.normalize("NFKC", title).casefold()
    return re.sub(r"[\W_]+", "", re.sub(r"(?<=\w)\s*[(\[][^\d()\[\]]*[)\]]$", "", text))


def meaning(title: str) -> tuple[str, int] | None:
    """The role that a column name suggests, and the tier of that synonym."""
    word = key(title)
    return _MEANING.get(word) or (("species", 1) if _SPECIES.fullmatch(word) else None)


def grouping(title: str) -> str | None:
    """'time' or 'place', if a column with this name may part one population from another."""
    word = re.sub("(id|name|code|no|num|number)$", "", key(title))
    found = (kind for kind, pattern in _GROUPINGS.items() if pattern.fullmatch(word))
    return next(found, "time" if (meaning(title) or ("",))[0] == "stratum" else None)


def is_camera(title: str) -> bool:
    return re.fullmatch("cam(era)?(id|no|number|name)?", key(title)) is not None


def is_trait(title: str) -> bool:
    """Whether a name plainly describes an animal."""
    return key(title) in _TRAITS


def numbered_runs(titles: Sequence[str]) -> dict[str, dict[int, str]]:
    """Columns such as y1, y2, ... grouped by their stem, then by number."""
    runs: dict[str, dict[int, str]] = defaultdict(dict)
    for title in titles:
        plain = unicodedata.normalize("NFKC", title)
        if match := re.fullmatch(r"(\D*?)[\s_.#-]*([0-9]{1,6})(?:\.0)?", plain):
            runs[key(match[1])][int(match[2])] = title
    return {stem: dict(sorted(run.items())) for stem, run in runs.items()}


def is_consecutive(run: dict[int, str]) -> bool:
    """Whether a run's numbers have no gap."""
    return max(run) - min(run) + 1 == len(run)
