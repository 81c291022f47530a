"""Tables of removals: a row a site and a column a pass, or a row a pass."""

import re

import numpy as np

from crmodels.captures import Captures
from crmodels.captures.values import Floats, listed
from crmodels.errors import DataError
from crmodels.io.assembly import catch_rows, catch_tables
from crmodels.io.containers.sources import Source
from crmodels.io.parsing import cells, vocabulary
from crmodels.io.parsing.table import Table

_PASS = re.compile(f"(?:catch|n)?(?:{catch_rows.PASS})(?:no|catch)?")
_CATCH = re.compile(f"{catch_tables.CAUGHT.pattern}|(?:n|number)?removed")
_EFFORT = re.compile("effort(?:pass|run)?")
_MAY_BE_EFFORT = re.compile(
    r"(?!.*(?:per|cpue))(?:.*(?:effort|seconds|minutes|hours|duration|shock|trapnights|trapdays).*"
    r"|(?:pass\d+)?(?:n?traps|n?nets|secs?|mins?|hrs?|time|[eft])(?:pass)?\d*)"
)
_OF_MARKS = re.compile(".*(?:recap|(?<!re)mark(?:ed|s)|tagged|released|returned).*")


def is_by_site(table: Table, occasion_runs: list[list[str]]) -> bool:
    """Whether columns are named as passes, and hold more than the 0 and 1 of histories."""
    passes = _run(table, _PASS)
    is_alone = all(run in (passes, _run(table, _EFFORT)) for run in occasion_runs)
    has_catches = any(
        word.isdecimal() and word.lstrip("0") not in ("", "1")
        for column in passes
        for word in (x.removesuffix(".0") for x in table.distinct(column)[1])
    )
    return is_alone and has_catches and not table.named_like(_OF_MARKS)


def is_by_pass(table: Table) -> bool:
    """Whether it has a catch a row, and something that speaks of removal."""
    keys = [vocabulary.key(column) for column in table.named_like(_CATCH)]
    is_named = table.reading.options.count is not None
    has_effort = "catch" in keys and table.named_like(_EFFORT) and not table.column("detector")
    is_removal = catch_rows.pass_column(table) or has_effort
    return bool((keys or is_named) and is_removal and not table.named_like(_OF_MARKS))


def read_removals(table: Table, source: Source) -> Captures:
    """The catch of each pass at each site."""
    reading, options = table.reading, table.reading.options
    passes = _pass_columns(table)
    is_wide = bool(passes)
    if is_wide:
        unused = ("count", "occasion", "date", "occasion_labels")
        reading.refuse("removals with a column a pass", *unused)
    elif column := catch_tables.claim(table, "count", _CATCH):
        passes = [column]
    else:
        headless = "" if table.has_header else " If its first row names them, pass header=True."
        raise DataError(
            f"{table.name} has the columns {listed(table.position, 30)}. Name the catch with "
            "`count` if a row is a pass, or the passes with `occasion_columns` if a row is a site."
            f"{headless}"
        )
    efforts = _effort_columns(table, passes)
    order = None if is_wide else catch_rows.claim_order(table)
    question = "may count marks. If so, pass format='batches'"
    catch_tables.refuse_unused(table, table.named_like(_OF_MARKS), question)
    lines = table.body.lines
    catch_tables.choose_rows(table, passes, order)
    catch = np.column_stack([_catches(table, column) for column in passes])
    effort = _efforts(table, efforts, catch)
    if is_wide:
        rows = catch_rows.a_row_a_site(table, lines)._replace(occasions=len(passes))
        reading.occasion_names = [passes]
    else:
        rows = catch_rows.a_row_an_occasion(table, order)
    is_made = np.bincount(rows.site, (~np.isnan(catch)).any(axis=1)) > 0
    fault = "and the site has no catch at all. Write 0 for a pass that caught nothing"
    cells.report(table, passes[0], ~is_made[rows.site], fault)
    rows, strata, own, given = catch_tables.describe(table, source, rows)
    blanks = int(np.isnan(catch).sum())
    if is_wide:
        catch, effort = (x[np.argsort(rows.site)] for x in (catch, effort))
    else:
        catch, effort = (rows.spread(x[:, 0]) for x in (catch, effort))
    if blanks and options.blank is None:
        _account_for_blanks(table, catch, blanks)
    try:
        return Captures.from_removals(
            catch, effort, strata=strata, occasion_table=catch_tables.with_given(own, given)
        )
    except DataError as error:
        raise DataError(f"{table.name}: {error}".replace("`catches`", "a site")) from None


def _run(table: Table, stem: re.Pattern[str]) -> list[str]:
    """The columns such as pass1, pass2, ..., in order; none unless there is one such run."""
    runs = vocabulary.numbered_runs([x for x in table.free() if x not in table.reserved])
    found = [run for name, run in runs.items() if stem.fullmatch(name) and len(run) > 1]
    return list(found[0].values()) if len(found) == 1 else []


def _pass_columns(table: Table) -> list[str]:
    """The columns of a table with a row a site; none if it has a row a pass."""
    options = table.reading.options
    if options.occasion_columns is not None:
        columns = table.lookup_all(options.occasion_columns, "occasion_columns")
    elif options.count is not None or catch_rows.pass_column(table) or not table.has_header:
        columns = []
    elif columns := _run(table, _PASS) or _run(table, re.compile("catch|caught|[cn]|")):
        ((stem, run),) = vocabulary.numbered_runs(columns).items()
        alike = table.named_like(re.compile(rf"{re.escape(stem)}\d+\D*"))
        others = [x for x in alike if x not in columns]
        others = [x for x in others if not _MAY_BE_EFFORT.fullmatch(vocabulary.key(x))]
        if others or list(run) != list(range(1, len(run) + 1)):
            raise DataError(
                f"{table.name}: the columns {listed([*columns, *others], 20)} do not number the "
                "passes 1, 2, 3, ... List the passes in order in `occasion_columns`."
            )
    for column in columns:
        table.claim("passes", column)
    return columns


def _effort_columns(table: Table, passes: list[str]) -> list[str]:
    """One for each of `passes`, or one for them all, or none."""
    if (named := table.reading.options.effort) is not None:
        columns = table.lookup_all(named, "effort")
    else:
        columns = _run(table, _EFFORT) or table.named_like(_EFFORT)
        doubtful = [x for x in table.named_like(_MAY_BE_EFFORT) if x not in columns]
        # A time of day is no effort.
        doubtful = [x for x in doubtful if ":" not in "".join(table.distinct(x)[1])]
        question = "may be the effort of the passes. If so, name it in `effort`"
        catch_tables.refuse_unused(table, [] if columns else doubtful, question)
    runs = list(vocabulary.numbered_runs(columns).values())
    is_numbered = not runs or named is not None or list(runs[0]) == list(range(1, len(passes) + 1))
    if len(columns) not in (0, 1, len(passes)) or not is_numbered or set(columns) & set(passes):
        raise DataError(
            f"{table.name}: the effort in {listed(columns)} does not match the catch in "
            f"{listed(passes)}. Give `effort` a column for each, or effort=[] for none."
        )
    for column in columns:
        table.claim("effort", column)
    return columns


def _catches(table: Table, column: str) -> Floats:
    """NaN for a pass that was not made."""
    words = table.text(column)
    is_blank = cells.is_missing(words)
    catch = np.nan_to_num(cells.counts(table, column, is_blank))
    if table.reading.options.blank == "zero":
        is_blank = words == "."
    return np.where(is_blank, np.nan, catch)


def _efforts(table: Table, columns: list[str], catch: Floats) -> Floats:
    effort = np.ones(catch.shape)
    for j, column in enumerate(columns):
        codes, words = table.distinct(column)
        own = cells.parse_numbers(table, column, words, codes)[codes]
        passes = slice(j, j + 1) if len(columns) > 1 else slice(None)
        is_made = ~np.isnan(catch[:, passes]).all(axis=1)
        fault = (
            "but a pass with a catch needs an effort above zero. Mend the cell, or leave the "
            "catch blank if the pass was not made"
        )
        cells.report(table, column, is_made & ~(own > 0), fault)
        if table.reading.options.blank is None:
            fault = (
                "but the catch is blank. Pass blank='zero' if such passes caught nothing, or "
                "blank='unsampled' if they were not made"
            )
            cells.report(table, column, ~is_made & (own > 0), fault)
        effort[:, passes] = own[:, None]
    return effort


def _account_for_blanks(table: Table, catch: Floats, blanks: int) -> None:
    reading, is_made = table.reading, ~np.isnan(catch)
    reading.caveats.append(f"{blanks:,} blank catches were taken as passes that were not made")
    if (is_made[:, 1:] & ~is_made[:, :-1]).any() or not (is_made.any(axis=0)).all():
        reading.doubt(
            f"{table.name}: a catch is blank before a later pass, or at every site, and that pass "
            "was taken as not made. Confirm with blank='unsampled', or pass blank='zero'."
        )
