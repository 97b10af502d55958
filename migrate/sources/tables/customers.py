"""Customers and their ways to pay. A subscription's own cell comes first, then the customers export, then a default."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from migrate.model.identity import fold
from migrate.model.reasons import Code
from migrate.model.records import Customer, Payment
from migrate.sources.card_expiry import card_expiry
from migrate.sources.cells.words import country_code, parse_country, parse_object
from migrate.sources.tables import fields
from migrate.sources.tables.column_binding import ColumnBinding, Row, first_filled, is_damaged, records
from migrate.sources.tables.row_terms import RowTerms

Columns = dict[str, list[str]]

_CONTACT = ("name", "first_name", "last_name", "company", "address", "city", "postal_code", "phone", "vat_number")
_PAYMENT_IDS = ("stripe_customer", "stripe_method", "paypal_vault", "paypal_agreement")


class Listings:
    """Rows of the customers exports, as columns. Number 0 is empty, and stands for a customer who is not listed."""

    def __init__(self) -> None:
        self.rows: list[Row | None] = [None]
        self.columns: Columns = {field: [""] for field in fields.CUSTOMER}
        self.numbers: dict[str, int] = {}
        self.has_metadata = False

    def add(self, binding: ColumnBinding, rows: list[Row]) -> None:
        first, cells = len(self.rows), [row.cells for row in rows]
        self.rows += rows
        self.has_metadata |= bool(binding.metadata_columns)
        for field, column in self.columns.items():
            column += _or_else(binding.column(field, cells), binding.fillers.get(field))
        keys = _keys(self.columns["customer_id"][first:], self.columns["email"][first:])
        for number, (key, row) in enumerate(zip(keys, rows, strict=True), first):
            if binding.unsupported:
                row.check_supported()
            if key and (earlier := self.numbers.setdefault(key, number)) != number:
                self._merge(earlier, number, row)

    def _merge(self, earlier: int, later: int, later_row: Row) -> None:
        row = self.rows[earlier]
        assert row is not None
        row.problems += later_row.problems
        for field, column in self.columns.items():
            column[earlier] = column[earlier] or column[later]
            if column[later] not in ("", column[earlier]):
                row.report(Code.CONFLICTING_ROWS, f"the customer has another {field} in {later_row.place}")


def payers(
    binding: ColumnBinding, rows: list[Row], terms: list[RowTerms], listings: Listings
) -> tuple[Iterator[Customer], Iterator[Payment]]:
    """One of each for every row. What cannot be read is added to that row's problems."""
    cells = [row.cells for row in rows]
    columns = {field: binding.column(field, cells) for field in fields.CUSTOMER}
    numbers = [listings.numbers.get(key, 0) for key in _keys(columns["customer_id"], columns["email"])]
    listed = [listings.rows[number] for number in numbers]
    for field, column in listings.columns.items():
        if any(column) and not all(columns[field]) and field not in binding.layout.constants:
            columns[field] = first_filled(columns[field], [column[number] for number in numbers])
    columns["country"] = first_filled(columns["country"], columns["card_country"])
    columns = {field: _or_else(column, binding.fillers.get(field)) for field, column in columns.items()}

    person = (columns["customer_id"], columns["email"], _countries(columns["country"], rows, listed))
    credit = _credits(columns, rows, listed, terms)
    has_metadata = listings.has_metadata or any(columns["customer_metadata"])
    metadata = list(map(_metadata, rows, listed)) if has_metadata else [None] * len(rows)
    for row, listing, customer_id in zip(rows, listed, columns["customer_id"], strict=True):
        if is_damaged(customer_id):
            _holder("customer_id", row, listing).identifier("customer_id")
        if listing and listing.problems:
            row.problems += listing.problems
    coupons = [None] * len(rows)  # no table export shows a coupon that sits on the customer
    exempt = _exemptions(columns["tax_exempt"], rows, listed)
    contact = (columns[field] for field in _CONTACT)
    customers = records(Customer, (*person, *contact, *credit, metadata, coupons, exempt))
    return customers, _payments(columns, terms)


def _keys(ids: list[str], emails: list[str]) -> list[str]:
    """Ids match exactly, because Stripe's differ by letter case."""
    return ids if all(ids) else [id_ or fold(email) for id_, email in zip(ids, emails, strict=True)]


def _or_else(column: list[str], filler: str | None) -> list[str]:
    return [text or filler for text in column] if filler else column


def _holder(field: str, row: Row, listing: Row | None) -> Row:
    """The row that the field's value came from, so that it is read in that file's format."""
    if field in row.binding.layout.constants or row.binding.cell(field, row.cells):
        return row
    return listing if listing and listing.text(field) else row


def _countries(places: list[str], rows: list[Row], listed: list[Row | None]) -> list[str]:
    codes = {place: country_code(place) or "" for place in set(places) if place}
    if not all(codes.values()):
        for place, row, listing in zip(places, rows, listed, strict=True):
            if place and not codes[place]:
                field = "country" if _holder("country", row, listing).text("country") == place else "card_country"
                _holder(field, row, listing).parse(field, parse_country)
    return [codes.get(place, "") for place in places]


def _exemptions(texts: list[str], rows: list[Row], listed: list[Row | None]) -> list[bool]:
    if not any(texts):
        return [False] * len(rows)
    return [
        bool(text and _holder("tax_exempt", row, listing).flag("tax_exempt"))
        for text, row, listing in zip(texts, rows, listed, strict=True)
    ]


def _credits(
    columns: Columns, rows: list[Row], listed: list[Row | None], terms: list[RowTerms]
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


def _metadata(row: Row, listing: Row | None) -> Mapping[str, Any] | None:
    stated = _holder("customer_metadata", row, listing).parse("customer_metadata", parse_object)
    return {**(listing.binding.metadata(listing.cells) if listing else {}), **(stated or {})} or None


def _payments(columns: Columns, terms: Sequence[RowTerms]) -> Iterator[Payment]:
    """Without a column for the gateway, the ids that a row has show which one it is."""
    ids = [columns[field] for field in _PAYMENT_IDS]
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
    expiries = map(card_expiry, columns["card_exp_month"], columns["card_exp_year"])
    return records(Payment, (gateways, *ids, kinds, by_invoice, debits, days_until_due, expiries))
