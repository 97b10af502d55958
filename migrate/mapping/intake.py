"""The one pass over the input files. It files each row under its customer, and surveys each table on the way."""

from collections.abc import Iterator, Sequence
from itertools import count as counting
from itertools import islice, repeat
from typing import TypeVar

from migrate.errors import InputError
from migrate.mapping import objects
from migrate.mapping.discounts import CouponBook
from migrate.mapping.prices import PriceBook
from migrate.mapping.sheet import Row, Sheet, is_damaged
from migrate.mapping.spill import Links, Spill, digests
from migrate.mapping.survey import Survey
from migrate.readers import Document, Table

T = TypeVar("T")

NOT_A_SUBSCRIPTION = -1  # the position of any other JSON object
_BATCH = 500
_OF_A_SUBSCRIPTION = ("addons", "discounts", "changes")


class Intake:
    def __init__(self, spill: Spill, prices: PriceBook, coupons: CouponBook) -> None:
        self._spill, self._prices, self._coupons = spill, prices, coupons
        self.links = Links()
        self.notices: list[str] = []
        self.rows = 0

    def take_table(self, index: int, table: Table, sheet: Sheet, role: str) -> int:
        """Returns the number of rows."""
        survey, count, by_card = Survey(sheet, sample_prices=role == "subscriptions"), 0, 0
        width = len(sheet.header)
        add_to_book = {
            "prices": self._prices.add_price,
            "products": self._prices.add_product,
            "coupons": self._coupons.add,
        }.get(role)
        for batch in _batches(table.rows()):
            lines, rows = zip(*batch, strict=True)
            well_formed = [cells for cells in rows if len(cells) == width]
            survey.see(well_formed)
            count += len(batch)
            if add_to_book is None:
                self._file_rows(index, sheet, lines, rows)
                by_card += _countries_by_card(sheet, well_formed)
            if role in _OF_A_SUBSCRIPTION:
                _check_attached(sheet, batch)
            if role == "subscriptions":
                self.rows += len(batch)
        self.notices += survey.settle()
        self._prices.learn_from(survey.samples())
        if add_to_book:
            for line, cells in table.rows():
                add_to_book(Row(sheet, line, cells))
        if by_card:
            self.notices.append(
                f"{sheet.name}: for {by_card:,} of {count:,} customers the country is where their card was issued, "
                "as they have no address."
            )
        return count

    def take_document(self, index: int, document: Document, shape: objects.ObjectFormat) -> int:
        """Returns the number of subscriptions in it, or of its other objects if it has none."""
        first_position, count = self.rows, 0
        for line, obj in document.objects():
            role = shape.role(obj)
            if role is None:
                raise InputError(
                    f"{document.name}, line {line}, is an object of another kind than those before it. "
                    "Remove it, or export again."
                )
            position, id_ = NOT_A_SUBSCRIPTION, ""
            if role == "subscriptions":
                position, id_ = self.rows, str(obj.get("id") or "").strip()
                self.rows += 1
            (home,) = self._homes([shape.customer_id(obj).strip()], [objects.email_in(obj)], [id_], [line])
            self._spill.extend([(home, index, position, line, [objects.as_text(obj)])])
            count += 1
        return self.rows - first_position or count

    def _file_rows(self, index: int, sheet: Sheet, lines: Sequence[int], rows: Sequence[list[str]]) -> None:
        whole = rows if min(map(len, rows)) >= len(sheet.header) else list(map(sheet.padded, rows))
        customer_ids, emails, ids = (sheet.column(field, whole) for field in ("customer_id", "email", "id"))
        homes = self._homes(customer_ids, emails, ids, lines)
        self._spill.extend(zip(homes, repeat(index), counting(self.rows), lines, rows, strict=False))

    def _homes(self, customer_ids: list[str], emails: list[str], ids: list[str], lines: Sequence[int]) -> list[int]:
        """A row's home follows from its customer, or failing that from anything that spreads such rows out."""
        by_email, by_id = digests(emails), digests(ids)
        homes = digests(customer_ids)
        if not all(homes):
            homes = [next(filter(None, marks), 0) for marks in zip(homes, by_email, by_id, lines, strict=True)]
        for marks in filter(any, (by_email, by_id)):
            self.links.add(marks, homes)
        return homes


def _batches(rows: Iterator[T]) -> Iterator[list[T]]:
    while batch := list(islice(rows, _BATCH)):
        yield batch


def _check_attached(sheet: Sheet, batch: list[tuple[int, list[str]]]) -> None:
    """A row that belongs to nobody could be any subscription's, so there is no one subscription to hold for it."""
    for line, cells in batch:
        row = Row(sheet, line, cells)
        owner = row.text("id") or row.text("customer_id")
        if not owner or is_damaged(owner):
            raise InputError(f"{row.place} does not say which subscription it belongs to. Repair or remove that row.")


def _countries_by_card(sheet: Sheet, rows: list[list[str]]) -> int:
    if "card_country" not in sheet.origins:
        return 0
    pairs = zip(sheet.column("country", rows), sheet.column("card_country", rows), strict=True)
    return sum(1 for country, by_card in pairs if by_card and not country)
