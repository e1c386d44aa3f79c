"""Series as statistical offices lay them out, turned into the plain table: dates, and a column for each."""

import re
from itertools import takewhile

from jaxha.outcomes.failures import unknown_name
from jaxha.readers.cells import UNCALCULATED, is_missing, is_number
from jaxha.readers.csv_reader import Table, Wanted, find_header, is_nameless, table_below, under_known_header
from jaxha.readers.reshaping import Layout, is_time, layouts, pivoted
from jaxha.readers.sheets import Row, Sheet, only_sheet
from jaxha.readers.text import match_name
from jaxha.readers.timeline import heads_a_series, tells_time

_NAMES = re.compile(
    r"series|variable|indicator|name|item|measure|subject|transaction|description|shock|result|^(code|key|id)$",
    re.IGNORECASE,
)
_ATTRIBUTE = re.compile(r"freq|unit|status|flag|adj|transform|price|conf", re.IGNORECASE)
# How offices label the rows between a header and the observations.
_DESCRIPTION = re.compile(
    r"unit|freq|scale|multiplier|decimals|currency|\bbase\b|transform|factors|adjust|release|update|source"
    r"|notes?\b|\b(cd)?id\b|identifier|code|title|description|series|\bobs",
    re.IGNORECASE,
)
_UNITS = re.compile(
    r"[%$£€¥]|^[(\[].*[)\]]$|\b(per ?cent\w*|pct|pp|bps?|points?|index|levels?|logs?|ratio|rate|share|units?"
    r"|deviations?|(m|b|tr)illions?|thousands?|bn|mn|dollars?|euros?|usd|eur|gbp|persons|hours|n?sa|saar)\b",
    re.IGNORECASE,
)


def series_table(sheets: list[Sheet], wanted: Wanted) -> Table:
    """The plain table, whichever layout the file has."""
    if not any(_is_plain(sheet, wanted) for sheet in sheets) and (table := _rearranged(sheets, wanted)):
        if len(table.rows) > wanted.limit:
            raise table.blame(int(wanted.limit), wanted.excess)
        return table
    sheet, header = find_header(sheets, wanted)
    if sheet.header:
        return _with_index_as_labels(table_below(sheet, header, header.line, wanted), wanted)
    return table_below(sheet, *_past_descriptions(sheet, header, wanted), wanted)


def _with_index_as_labels(table: Table, wanted: Wanted) -> Table:
    """An index labels the rows, unless it holds a series. Two nameless levels are years and their parts."""
    levels, cells = table.sheet.index_levels, table.header.cells
    names = cells[:levels]
    for k, name in enumerate(names):
        is_series = wanted.has(name) and not all(is_time(cell) for cell in table.column(k) if cell)
        names[k] = name if is_series or tells_time(name, []) else ""
    names = ["", "period"] if names == ["", ""] else names
    return table._replace(header=table.header._replace(cells=names + cells[levels:]))


def _is_plain(sheet: Sheet, wanted: Wanted) -> bool:
    if sheet.header:
        return any(heads_a_series(cell, wanted) for cell in sheet.header.cells[sheet.index_levels :])
    table = under_known_header(sheet, wanted)
    # In a long table, a row whose value is missing has a name and no number, as a header does.
    if table is None or any(map(is_time, table.header.cells)):
        return False
    return any(
        heads_a_series(cell, wanted) and any(map(is_number, table.column(k)))
        for k, cell in enumerate(table.header.cells)
    )


def _past_descriptions(sheet: Sheet, header: Row, wanted: Wanted) -> tuple[Row, int]:
    """The header, and the last line of the codes, units and the like that stand below it."""
    series = [k for k, cell in enumerate(header.cells) if heads_a_series(cell, wanted)]
    rows = [row for row in sheet.head if row.line > header.line and row.width and not row.is_comment]
    labels = range(min(series, default=0))
    dated = next((k for k, row in enumerate(rows) if any(is_time(row.cell(j)) for j in labels)), None)
    described = list(takewhile(lambda row: _describes(row, series, dated is not None), rows[:dated]))
    if not described:
        return header, header.line
    # The ONS heads its dates with what the header row holds, such as "Title".
    if dated is not None and is_time(rows[dated].cell(0)) and not tells_time(header.cell(0), []):
        header = header._replace(cells=["", *header.cells[1:]])
    return header, described[-1].line


def _describes(row: Row, series: list[int], is_above_dates: bool) -> bool:
    """A mistyped observation must not pass for a description: without dates it would move all that follow."""
    label, cells = row.cell(0), [row.cell(k) for k in series]
    if any(cell.endswith(UNCALCULATED) for cell in cells):
        return False
    if is_above_dates:
        has_words = not any(map(is_number, cells)) and not all(map(is_missing, cells))
        return bool(_DESCRIPTION.search(label)) or (has_words and not re.search(r"\d", label))
    starts_as_number = any(re.match(r"[-+]?[.,]?\d(?!.*= ?100)", cell) for cell in cells)
    return any(map(_UNITS.search, cells)) and not starts_as_number


def _rearranged(sheets: list[Sheet], wanted: Wanted) -> Table | None:
    """The plain table, if the layout is wide or long."""
    found, unknown = [], []
    for sheet in sheets:
        for layout in layouts(sheet, wanted):
            if (column := _column_of_names(layout, wanted)) is not None:
                found.append((layout, column))
                break
            # Any text can be split at its spaces.
            unknown += [layout] * (sheet.delimiter != " ")
        if found and sheet.delimiter:
            break
    if found:
        only_sheet([layout.source.sheet for layout, _ in found])
        layout, column = found[0]
        return pivoted(layout, _rows_by_series(layout, column, wanted))
    for layout in unknown:
        if not layout.dates and wanted.has(name := layout.source.rows[0].cells[-1]):
            raise layout.source.blame(0, f"the name {name!r} must stand before its values, not after them")
        headed = [k for k in layout.labels if _NAMES.search(layout.source.header.cell(k))]
        # Without such a heading, what looks long may be a plain table with a mistyped name.
        for k in headed or layout.labels * (len(layout.values) > 1):
            if re.search(r"[^\W\d]", name := layout.source.rows[0].cell(k)) and not is_time(name):
                why = unknown_name(wanted.kind, name, wanted.known)
                raise layout.source.blame(0, f"no row names any {wanted.kind}: {why}")
    return None


def _column_of_names(layout: Layout, wanted: Wanted) -> int | None:
    """Codes such as A for annual, or Y for adjusted, are also names of results, so headings count too."""
    source, ranked = layout.source, {}
    for k in layout.labels:
        heading, cells = source.header.cell(k), set(source.column(k))
        is_apt = bool(_NAMES.search(heading)) or is_nameless(heading) or len(layout.labels) == 1
        count = sum(map(wanted.has, cells))
        is_attribute = len(layout.labels) > 1 and _ATTRIBUTE.search(heading)
        if count and (is_apt or len(cells) > 1) and not is_attribute:
            ranked[k] = count, is_apt
    best = [k for k in ranked if ranked[k] == max(ranked.values())]
    if len({tuple(map(str.lower, source.column(k))) for k in best}) > 1:
        headings = " and ".join(repr(source.header.cell(k)) for k in best)
        raise source.sheet.error(source.header.line, f"the columns {headings} both name series; keep one")
    return best[0] if best else None


def _rows_by_series(layout: Layout, column: int, wanted: Wanted) -> dict[str, list[Row]]:
    source, series = layout.source, dict[str, list[Row]]()
    present, headings = set(source.column(column)), [source.header.cell(j) for j in layout.labels]
    for k, row in enumerate(source.rows):
        name = row.cell(column)
        if wanted.is_other(name, present):
            if any(headings) and [row.cell(j) for j in layout.labels] == headings:
                raise source.blame(k, "a second header starts here; keep one table in a file")
            if wanted.among_others or not any(is_number(row.cell(j)) for j in layout.values):
                continue
            if not name:
                raise source.blame(k, "this row has no name; is it a total?")
        try:
            series.setdefault(match_name(wanted.kind, name, wanted.known), []).append(row)
        except ValueError as error:
            raise source.blame(k, str(error)) from None
    kept = source._replace(rows=[row for rows in series.values() for row in rows])
    kept.check_widths(0, max(layout.values))
    return series
