"""Reads each row's customer and payment details: from its own cells, else the customers file, else a default."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from migrate.model.identity import fold
from migrate.model.reasons import Code
from migrate.model.records import Customer, Payment
from migrate.sources.card_expiry import card_expiry
from migrate.sources.cells.words import country_code, parse_country, parse_object
from migrate.sources.row_counts import RowCounts
from migrate.sources.tables import fields
from migrate.sources.tables.column_binding import ColumnBinding, Row, any_damaged, first_filled
from migrate.sources.tables.headers import plain
from migrate.sources.tables.row_comparison import differing_fields
from migrate.sources.tables.row_terms import RowTerms

Columns = dict[str, list[str]]

_CONTACT = ("name", "first_name", "last_name", "company", "address", "city", "postal_code", "phone", "vat_number")
_NO_EFFECT_ON_A_BILL = frozenset(_CONTACT) - {"vat_number"}

Listing = list[Row]  # the rows that list one customer, usually one


class CustomerRows:
    """Rows of the customers files, as columns. Number 0 is empty, and stands for a customer who is not listed."""

    def __init__(self, counts: RowCounts) -> None:
        self.listings: list[Listing] = [[]]
        self.columns: Columns = {field: [""] for field in fields.CUSTOMER}
        self.numbers: dict[str, int] = {}
        self.has_metadata = False
        self._keyless: list[Row] = []
        self._counts = counts

    def add(self, rows: list[Row]) -> None:
        """Takes rows of one file."""
        binding, first, cells = rows[0].binding, len(self.listings), [row.cells for row in rows]
        self.listings += [[row] for row in rows]
        self.has_metadata |= bool(binding.metadata_columns)
        for field, column in self.columns.items():
            column += _or_else(binding.column(field, cells), binding.fillers.get(field))
        keys = _keys(self.columns["customer_id"][first:], self.columns["email"][first:])
        for number, (key, row) in enumerate(zip(keys, rows, strict=True), first):
            if binding.unsupported:
                row.check_supported()
            if not key:
                self._keyless.append(row)
            elif (earlier := self.numbers.setdefault(key, number)) != number:
                self._merge(earlier, number, row)

    def other_than(self, keys: list[str]) -> list[Row]:
        """A row for each customer who has none of these keys, in input order."""
        numbers = sorted(self.numbers[key] for key in self.numbers.keys() - keys)
        return [self.listings[number][0] for number in numbers] + self._keyless

    def _merge(self, earlier: int, later: int, copy: Row) -> None:
        self._counts.add("repeated", copy.binding.name, copy.line)
        for row in self.listings[earlier]:
            if names := [name for name in differing_fields(row, copy, self.columns) if _both_say(name, row, copy)]:
                row.report(Code.CONFLICTING_ROWS, f"the customer has another {' and '.join(names)} in {copy.place}")
        self.listings[earlier].append(copy)
        for column in self.columns.values():
            column[earlier] = column[earlier] or column[later]


def _both_say(field: str, one: Row, other: Row) -> bool:
    """An empty cell under the same header says "none", as when a card was removed between two exports."""
    if one.text(field) and other.text(field):
        return True
    ours, theirs = ({plain(row.binding.header[each]) for each in row.binding.columns([field])} for row in (one, other))
    return field not in _NO_EFFECT_ON_A_BILL and ours == theirs


def payers(
    binding: ColumnBinding, rows: list[Row], terms: list[RowTerms], known: CustomerRows
) -> tuple[Iterator[Customer], Iterator[Payment]]:
    """One of each for every row. What cannot be read is added to that row's problems."""
    cells = [row.cells for row in rows]
    columns = {field: binding.column(field, cells) for field in fields.CUSTOMER}
    numbers = [known.numbers.get(key, 0) for key in _keys(columns["customer_id"], columns["email"])]
    listed = [known.listings[number] for number in numbers]
    for field, column in known.columns.items():
        if any(column) and not all(columns[field]) and field not in binding.layout.constants:
            columns[field] = first_filled(columns[field], list(map(column.__getitem__, numbers)))
    columns["country"] = first_filled(columns["country"], columns["card_country"])
    columns = {field: _or_else(column, binding.fillers.get(field)) for field, column in columns.items()}

    person = (columns["customer_id"], columns["email"], _countries(columns["country"], rows, listed))
    credit = _credits(columns, rows, listed, terms)
    has_metadata = known.has_metadata or any(columns["customer_metadata"])
    metadata = list(map(_metadata, rows, listed)) if has_metadata else [None] * len(rows)
    if any_damaged(columns["customer_id"]):
        for row, listing in zip(rows, listed, strict=True):
            _holder("customer_id", row, listing).identifier("customer_id")
    coupons = [None] * len(rows)  # no table export shows a coupon that sits on the customer
    exempt = _exemptions(columns["tax_exempt"], rows, listed)
    for row, listing in zip(rows, listed, strict=True):
        for listed_row in listing:
            if listed_row.problems:
                row.problems += listed_row.problems
    contact = (columns[field] for field in _CONTACT)
    customers = map(Customer, *person, *contact, *credit, metadata, coupons, exempt)
    return customers, _payments(columns, terms)


def _keys(ids: list[str], emails: list[str]) -> list[str]:
    """Ids match exactly, because Stripe's differ by letter case."""
    return ids if all(ids) else [id_ or fold(email) for id_, email in zip(ids, emails, strict=True)]


def _or_else(column: list[str], filler: str | None) -> list[str]:
    return [text or filler for text in column] if filler else column


def _holder(field: str, row: Row, listing: Listing) -> Row:
    """The row that the field's value came from, so that it is read in that file's format."""
    if field in row.binding.layout.constants or row.binding.cell(field, row.cells):
        return row
    return next((listed for listed in listing if listed.text(field)), row)


def _countries(places: list[str], rows: list[Row], listed: list[Listing]) -> list[str]:
    codes = {place: country_code(place) or "" for place in set(places) if place}
    if not all(codes.values()):
        for place, row, listing in zip(places, rows, listed, strict=True):
            if place and not codes[place]:
                field = "country" if _holder("country", row, listing).text("country") == place else "card_country"
                _holder(field, row, listing).parse(field, parse_country)
    return [codes.get(place, "") for place in places]


def _exemptions(texts: list[str], rows: list[Row], listed: list[Listing]) -> list[bool]:
    if not any(texts):
        return [False] * len(rows)
    return [
        bool(text and _holder("tax_exempt", row, listing).flag("tax_exempt"))
        for text, row, listing in zip(texts, rows, listed, strict=True)
    ]


def _credits(
    columns: Columns, rows: list[Row], listed: list[Listing], terms: list[RowTerms]
) -> tuple[list[int], list[str]]:
    amounts, currencies = [0] * len(rows), [""] * len(rows)
    for field, sign in (("credit", 1), ("balance", -1)):
        not_zero = {text for text in set(columns[field]) if text.strip("0.,")}
        for index in [index for index, text in enumerate(columns[field]) if text in not_zero] if not_zero else ():
            row, listing = rows[index], listed[index]
            currency = _holder("credit_currency", row, listing).currency("credit_currency") or terms[index].currency
            amounts[index] += sign * (_holder(field, row, listing).amount(field, currency) or 0)
            currencies[index] = currency if amounts[index] else ""
    return amounts, currencies


def _metadata(row: Row, listing: Listing) -> Mapping[str, Any] | None:
    stated = _holder("customer_metadata", row, listing).parse("customer_metadata", parse_object)
    listed = {key: text for each in listing for key, text in each.binding.metadata(each.cells).items()}
    return {**listed, **(stated or {})} or None


def _payments(columns: Columns, terms: Sequence[RowTerms]) -> Iterator[Payment]:
    """Without a column for the gateway, the ids that a row has show which one it is."""
    ids = [columns[field] for field in fields.PAYMENT_IDS]
    gateways = [
        each.gateway if each.gateway is not None else "stripe" if stripe else "paypal" if vault or agreement else ""
        for each, stripe, _, vault, agreement in zip(terms, *ids, strict=True)
    ]
    kinds, by_invoice = [each.gateway_payment_type for each in terms], [each.by_invoice for each in terms]
    debits = [
        each.bank_debit or (method.startswith("ba_") and not each.by_invoice)
        for each, method in zip(terms, columns["stripe_method"], strict=True)
    ]
    days_until_due = [each.days_until_due for each in terms]
    months = columns["card_exp_month"]
    expiries = map(card_expiry, months, columns["card_exp_year"]) if any(months) else [None] * len(terms)
    return map(Payment, gateways, *ids, kinds, by_invoice, debits, days_until_due, expiries)
