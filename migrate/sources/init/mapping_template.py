"""Writes the commented starting mapping of `migrate init`."""

import json
import re
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from datetime import timedelta
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from migrate.model.errors import InputError
from migrate.sources import json_formats
from migrate.sources.cells.periods import whole_months
from migrate.sources.cells.times import parse_time
from migrate.sources.cells.words import parse_cadence, parse_currency
from migrate.sources.detect import built_in_for, recognise
from migrate.sources.files import Document, File, Inputs, Table
from migrate.sources.init.column_guesses import Guess, Samples, guess_columns, has_bare_units, unit_in_name
from migrate.sources.init.unsettled_columns import suspicion_of
from migrate.sources.init.value_checks import STATUS_WORDS
from migrate.sources.tables.fields import CHOICES, FIELDS
from migrate.sources.tables.headers import plain

_SAMPLE_ROWS = 2000
_MOST_WORDS = 30
_SIGNS = {"€": "EUR", "£": "GBP", "$": "USD", "¥": "JPY"}
_NEEDED = {
    "email": "the customer's e-mail address",
    "price_id": "the plan's id or name",
    "period_end": "when the paid period ends and the next bill is due",
}
_PLAN_TABLE = """\
# Optional: point a price at a plan that UniBee already has. `migrate plans --create` makes the others.
# [plans]
# "your price id" = { plan = "its externalPlanId in UniBee" }
# "another price id" = { role = "addon" }"""


class MappingTemplate(NamedTuple):
    text: str
    doubts: list[str]  # the lines that the user should look at
    file: str  # the path of the file that it describes


def draft_mapping(path: str, encoding: str | None = None) -> MappingTemplate:
    """Of several tables in a folder, an archive or a workbook, it describes the one most like subscriptions."""
    with closing(Inputs([path], encoding)) as inputs:
        tables = [file for file in inputs.files if isinstance(file, Table)]
        if file := next((each for each in inputs.files if _is_built_in(each)), None):
            mapping = recognise([file], None).mapping
            lines = [f"# {mapping.title}: this format is built in. Add only what differs.", "version = 1"]
            lines += [f"extends = {_quoted(mapping.name)}", "", _PLAN_TABLE]
        elif tables:
            file = max(tables, key=_fields_found) if tables[1:] else tables[0]
            lines = list(_for_table(file))
        else:
            file = inputs.files[0]
            assert isinstance(file, Document)
            raise InputError(f"{file.name} {json_formats.describe(file)}. A mapping describes a table: save it as CSV.")
    doubts = [line.strip().removeprefix("# ") for line in lines if "# CHECK:" in line]
    return MappingTemplate("\n".join(lines) + "\n", doubts, file.argument)


def _is_built_in(file: File) -> bool:
    known = built_in_for(file)
    return known is not None and known[1] == "subscriptions"


def _first_rows(table: Table) -> dict[str, list[str]]:
    rows = [cells for _, cells in islice(table.rows(), _SAMPLE_ROWS) if len(cells) == len(table.header)]
    return {name: [cells[index].strip() for cells in rows] for index, name in enumerate(table.header) if name and rows}


def _filled(by_column: Samples) -> Samples:
    return {name: list(filter(None, cells)) for name, cells in by_column.items()}


def _fields_found(table: Table) -> tuple[int, int]:
    guesses = guess_columns(_filled(_first_rows(table)))
    return len(guesses.keys() & _NEEDED), len(guesses)


def _for_table(table: Table) -> Iterator[str]:
    if not (by_column := _first_rows(table)):
        raise InputError(f"{table.name} has no rows that fit its header, so there is nothing to go by.")
    samples = _filled(by_column)
    guesses = guess_columns(samples)
    found = {field: by_column[guess.column] for field, guess in guesses.items()}

    yield f"# How to read {_shown(Path(table.name).name)}. Look at every line marked CHECK."
    yield "# docs/mappings.md lists all settings and fields."
    yield "version = 1"
    if "id" not in guesses:
        yield _check("derive_ids = true", "no id column found, so ids are made from customer, start date and plan")
    yield from _unsettled(guesses, samples)
    yield from ("", "[format]", *_format(guesses, found))
    yield from ("", "# field = column", "[columns]", *_columns(guesses, samples))
    if "status" in guesses:
        yield from ("", *_statuses(_distinct(table, guesses["status"].column)))
    if "interval" in guesses:
        yield from _intervals(_distinct(table, guesses["interval"].column))
    yield from ("", "# For cells that are empty, and fields that have no column.", "[defaults]")
    yield from (*_defaults(guesses, found), "", _PLAN_TABLE)


def _unsettled(guesses: dict[str, Guess], samples: Samples) -> Iterator[str]:
    taken, interval = {guess.column for guess in guesses.values()}, guesses.get("interval")
    lacks_count = "interval_count" not in guesses and interval is not None and has_bare_units(samples[interval.column])
    lines = [
        _check(
            f"    {_quoted(column)},", f"looks like {what}, so rows that set it are held until it is mapped or ignored"
        )
        for column, cells in samples.items()
        if column not in taken and (what := suspicion_of(column, cells, interval_lacks_count=lacks_count))
    ]
    if lines:
        yield from (
            "",
            "# These columns may change a bill. Settle each: map it under [columns], or add it to `ignored`.",
        )
        yield from ("unsettled = [", *lines, "]", "ignored = []")


def _format(guesses: dict[str, Guess], found: Samples) -> Iterator[str]:
    yield _check('timezone = "UTC"', "for times whose cell and header name no zone; or a name such as Europe/Berlin")
    yield '# date_order = "dmy"  # or "mdy"; needed only if the file\'s own dates do not settle it'
    if _ends_on_last_day(found):
        yield _check("period_end_is_last_day = true", "periods seem to end the day before they renew")
    for field in {"amount", "unit_amount"} & set(guesses):
        if re.search(r"cents?\b|minor|pence", guesses[field].column, re.IGNORECASE):
            yield _check('amount_unit = "minor"', 'so 1900 is 19.00; with "major", 19 is 19.00')
        elif all(text.isdigit() for text in found[field] if text):
            yield _check('amount_unit = "major"', 'so 19 is 19.00; with "minor", 1900 is 19.00')
    rates = [text for text in found.get("tax_percent", ()) if text.strip("0.,")]
    if rates and all(re.fullmatch(r"0?[.,]\d+", text) for text in rates):
        yield _check('tax_unit = "fraction"', "so 0.19 is 19%")


def _ends_on_last_day(found: Samples) -> bool:
    periods = [
        pair for pair in zip(found.get("period_start", ()), found.get("period_end", ()), strict=False) if all(pair)
    ]
    for order in ("dmy", "mdy"):
        fitting = 0
        for texts in periods:
            with suppress(ValueError):
                start, end = (parse_time(text, order) for text in texts)
                fitting += bool(whole_months(start, end + timedelta(days=1))) and not whole_months(start, end)
        if fitting * 2 > len(periods):
            return True
    return False


def _columns(guesses: dict[str, Guess], samples: Samples) -> Iterator[str]:
    for field, (column, doubt) in guesses.items():
        line = f"{field} = {_quoted(column)}"
        if field == "amount":
            doubt = "the price for each interval, before tax and discounts"
            doubt += "; write unit_amount if it is for one unit, line_amount if for all" * ("quantity" in guesses)
        elif field == "tax_percent":
            doubt = "a rate added to the price; write inclusive_tax_percent if the price includes it"
        elif field == "discount_code":
            doubt = "rows with a coupon are held until discount_percent or discount_amount gives its terms"
        if doubt and FIELDS[field] in ("time", "amount") and samples[column]:
            doubt += f" (it has {_shown(samples[column][0])})"
        yield _check(line, doubt) if doubt else line
    if "stripe_customer" in guesses and "customer_id" not in guesses:
        yield f"customer_id = {_quoted(guesses['stripe_customer'].column)}"
    for field, meaning in _NEEDED.items():
        if field not in guesses:
            yield _check(f'# {field} = ""', f"needed, but not found: name the column with {meaning}")
    if not {"amount", "unit_amount"} & set(guesses):
        yield _check('# unit_amount = ""', "no price found: name its column, or give each plan in [plans] below")
    if "status" not in guesses:
        yield _check('# status = ""', "no status found, so every row counts as active")
    taken = {guess.column for guess in guesses.values()}
    if unused := [_shown(column) for column in samples if column not in taken]:
        yield f"# Not used: {', '.join(unused)}"


def _statuses(known: Sequence[str]) -> Iterator[str]:
    yield f"# The file's word = one of {', '.join(CHOICES['status'])}."
    yield "[values.status]"
    for word in known:
        status = STATUS_WORDS.get(plain(word))
        line = f"{_quoted(word)} = {_quoted(status or '')}"
        if status is None:
            yield _check(f"# {line}", "unknown, so these rows are held")
        elif plain(word) in ("cancelled", "canceled"):
            yield _check(line, 'write "ending" if these are still paid for until their period ends')
        else:
            yield line


def _intervals(known: Sequence[str]) -> Iterator[str]:
    unknown = []
    for word in known:
        try:
            parse_cadence(word)
        except ValueError:
            unknown.append(_check(f'# {_quoted(word)} = ""', 'write it as monthly, yearly or "3 months"'))
    if unknown:
        yield from ("", "[values.interval]", *unknown)


def _defaults(guesses: dict[str, Guess], found: Samples) -> Iterator[str]:
    if "currency" not in guesses:
        field = "amount" if "amount" in guesses else "unit_amount"
        currency = _currency_in([guesses[field].column, *found[field]]) if field in guesses else None
        if currency:
            yield _check(f"currency = {_quoted(currency)}", "guessed from the amounts")
        else:
            yield _check('# currency = "EUR"', "no currency found")
    if (
        "interval" not in guesses
        and "interval_count" in guesses
        and (unit := unit_in_name(guesses["interval_count"].column))
    ):
        yield _check(f"interval = {_quoted(unit)}", "the unit of interval_count, guessed from its name")
    elif "interval" not in guesses:
        line = '# interval = "monthly"'
        yield line if "period_start" in guesses else _check(line, "no billing interval found")
    if "country" not in guesses:
        yield _check('# country = "DE"', "no country found, and UniBee needs one")
    if not {"gateway", "stripe_customer"} & set(guesses):
        yield _check('# gateway = "stripe"', "how these customers will pay: stripe, paypal or wire_transfer")
    if {"discount_percent", "discount_amount"} & set(guesses):
        yield _check('# discount_duration = "forever"', 'or "once"; rows with a discount are held until this is set')


def _currency_in(texts: Sequence[str]) -> str | None:
    named = set()
    for sign in set(re.findall(r"[€£$¥]|(?<![A-Z])[A-Z]{3}(?![A-Z])", " ".join(texts))):
        with suppress(ValueError):
            named.add(_SIGNS.get(sign) or parse_currency(sign))
    return named.pop() if len(named) == 1 else None


def _distinct(table: Table, column: str) -> list[str]:
    """From the whole file, since a rare status matters as much as a common one."""
    index, seen = table.header.index(column), dict[str, str]()
    for _, cells in table.rows():
        if len(cells) == len(table.header) and (text := cells[index].strip()) and len(seen) < _MOST_WORDS:
            seen.setdefault(plain(text), text)
    return list(seen.values())


def _check(line: str, why: str) -> str:
    return f"{line}  # CHECK: {why}"


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")


def _shown(text: str) -> str:
    return _quoted(text[:60])
