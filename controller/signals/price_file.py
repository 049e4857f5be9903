"""One reader for every file or answer of prices: it joins the tables inside, and says what it passed over."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from controller.arrays import Floats
from controller.clock import iso
from controller.signals.markets import REWRITES
from controller.signals.price_table import PriceTable, fits, formats_for, read_table
from controller.signals.price_zones import ZoneError, same_zone
from controller.signals.series import Series
from controller.signals.settings import PriceLayout
from controller.tables.files import MAX_FILE_BYTES, find_tables, read_sheets, unpack
from controller.tables.table import MAX_ROWS, Sheet, Table, listing
from drivers.inputs.errors import InputError

MAX_PRICE_BYTES = MAX_FILE_BYTES
ENOUGH_PRICES = 12  # to tell a level from a spike
_MOST_NAMED = 100


def config_key(option: str) -> str:
    return f"the key '{option}'"


def read_prices(path: Path, layout: PriceLayout, option: Callable[[str], str] = config_key) -> PriceTable:
    """`option` spells a key of the layout as the user would set it, for messages."""
    return _joined(read_sheets(path, MAX_PRICE_BYTES), str(path), layout, option)


def parse_prices(data: str | bytes, origin: str, layout: PriceLayout) -> PriceTable:
    return _joined(unpack(data.encode() if isinstance(data, str) else data, origin), origin, layout, config_key)


def implausible(prices: Floats, *, unit_is_known: bool = False, usual: float = 0.0) -> str | None:
    """Why these are unlikely to be per MWh. A `usual` price shows a currency of small units for what it is."""
    sizes = np.abs(prices[prices != 0])
    if not len(sizes):
        return None
    typical, enough = float(np.median(sizes)), len(sizes) >= ENOUGH_PRICES
    if (typical < 1 and np.quantile(sizes, 0.9) < 5) or (enough and sizes.max() < 5 and not unit_is_known):
        return f"a typical price of {typical:.3g} is implausible per MWh, and looks like one per kWh"
    if typical > max(5000 if enough else 20_000, 20 * abs(usual)):
        return f"a typical price of {typical:,.0f} is implausible per MWh in dollars or euros"
    return None


def _joined(sheets: Sequence[Sheet], origin: str, layout: PriceLayout, option: Callable[[str], str]) -> PriceTable:
    if any(re.search("(?i)(energy|demand)(rate)?structure|weekdayschedule", sheet.name) for sheet in sheets):
        raise InputError(
            f"{origin}: is a tariff from OpenEI, and no table of prices; give it as 'urdb' under [prices.buy],"
            " and `emsd check` will say what it charges"
        )
    formats = formats_for(layout.columns)
    is_price = re.compile("|".join(name for each in formats for name in each.price or [each.across or ""])).fullmatch
    found = find_tables(
        [_rewritten(sheet) for sheet in sheets],
        lambda keys: any(map(is_price, keys)) and any(fits(each, keys) for each in formats),
        wanted=f"a time and a price; name them with {option('columns.price')} and {option('columns.start')},"
        f" or {option('columns.end')} if the times are the ends of their intervals",
        decimal=layout.decimal,
        decimal_advice=f"set {option('decimal')} to '.' or ','",
    )
    read = _of_one_zone(found.tables, origin, layout, option)
    parts = [(table, part) for table, part in read if len(part.series)]
    if not parts:
        raise InputError(f"{read[0][0].origin}: {read[0][1].understood} holds no prices")
    first = parts[0][1]
    notes = [note for _, part in parts for note in part.notes]
    if unread := list(_unread(found.passed_over, sheets, first)):
        notes.append(f"{origin}: passed over {listing(unread)}: no time and price were found there")
    if len({part.unit_is_known for _, part in parts}) > 1:
        bare = listing(table.sheet.name for table, part in parts if not part.unit_is_known)
        raise InputError(f"{origin}: {bare} states no unit, but the rest does; give it with {option('unit')}")
    return replace(first, series=_one_series(parts, origin, option), notes=tuple(dict.fromkeys(notes)))


def _rewritten(sheet: Sheet) -> Sheet:
    for rewrite in REWRITES:
        if re.match(rewrite.start_of_file, sheet.text):
            for pattern, replacement in rewrite.replacements:
                sheet = replace(sheet, text=re.sub(pattern, replacement, sheet.text))
    return sheet


def _of_one_zone(
    tables: Sequence[Table], origin: str, layout: PriceLayout, option: Callable[[str], str]
) -> list[tuple[Table, PriceTable]]:
    """A zone is a name within the tables, or the name of a list, sheet or member."""
    named = [table for table in tables if layout.zone and _is_named(table.sheet, layout.zone)]
    parts: list[tuple[Table, PriceTable]] = []
    zones: list[str] = []
    count = 0
    for table in tables:
        try:
            part = read_table(table, layout, option)
        except ZoneError as error:
            if not layout.zone:
                raise
            zones += error.names or [_short_name(table.sheet, tables)] * (1 < len(tables) <= _MOST_NAMED)
            if error.names or table not in named:
                continue
            part = read_table(table, layout.model_copy(update={"zone": None}), option)
        if part.zone or not named or table in named:
            parts.append((table, part))
            count += len(part.series)
        if count > MAX_ROWS:
            raise InputError(f"{origin}: more than the limit of {MAX_ROWS:,} rows")
    if not parts:
        raise ZoneError(origin, layout.zone, zones, option)
    zones = list(dict.fromkeys(part.zone for _, part in parts if part.zone))
    if not layout.zone and not all(same_zone(zone, zones[0]) for zone in zones):
        raise ZoneError(origin, None, zones, option)
    return parts


def _is_named(sheet: Sheet, zone: str) -> bool:
    return any(same_zone(name, zone) for name in (sheet.name, *re.split(r"[./]", sheet.name)))


def _short_name(sheet: Sheet, tables: Sequence[Table]) -> str:
    """The first part of its name that the others don't all share."""
    parts = re.split(r"[./]", sheet.name)
    own = next((part for part in parts if not all(_is_named(table.sheet, part) for table in tables)), sheet.name)
    return own if sum(_is_named(table.sheet, own) for table in tables) == 1 else sheet.name


def _one_series(parts: Sequence[tuple[Table, PriceTable]], origin: str, option: Callable[[str], str]) -> Series:
    if len(parts) == 1:
        return parts[0][1].series
    each = [part.series for _, part in parts]
    starts_s, ends_s, prices = np.hstack([(series.starts_s, series.ends_s, series.values) for series in each])
    series, clash = Series.of_rows(starts_s, ends_s, prices)
    owner = np.repeat(np.arange(len(parts)), list(map(len, each)))
    if not clash:  # hours beside quarters need not share a start with another price
        order = np.argsort(starts_s, kind="stable")
        overlaps = (ends_s[order][:-1] > starts_s[order][1:]) & (np.diff(prices[order]) != 0)
        overlaps &= np.array(list(map(len, each)))[owner[order][:-1]] > 1  # a lone row's length is only assumed
        clash = next(((int(order[at]), int(order[at + 1])) for at in np.flatnonzero(overlaps)), None)
    if clash:
        tables = [table for table, _ in parts]
        one, other = (tables[owner[row]].sheet.name for row in clash)
        problem = f"{origin}: '{one}' and '{other}' give different prices for {iso(starts_s[clash[1]])}"
        if any(part.zone for _, part in parts):
            raise InputError(f"{problem}; save the one that you want as a file of its own")
        names = listing(_short_name(table.sheet, tables[:_MOST_NAMED]) for table in tables[:_MOST_NAMED])
        raise InputError(f"{problem}\nchoose one with {option('zone')}: {names}")
    return series


def _unread(passed_over: Sequence[Sheet], sheets: Sequence[Sheet], read: PriceTable) -> Iterator[str]:
    """An answer's other lists are worth a word only if they hold times or prices, unless it is a known market's."""
    for sheet in passed_over:
        if not sheet.of_records:
            yield sheet.name
        elif not read.per_mwh_is_certain and not any(each.name.startswith(f"{sheet.name}.") for each in sheets):
            header, _, body = sheet.text[:20_000].partition("\n")
            own_cells = body.partition("\n")[0].split(",")[: header.partition("parent.")[0].count(",") + 1]
            if sheet.name and (
                "price" in header.partition("parent.")[0]
                or any(re.search(r"\d:\d\d|^\d{10}|^\d{4}-\d\d-", cell) for cell in own_cells)
            ):
                yield sheet.name
