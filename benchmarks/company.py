"""An invented company of any size: its Stripe dashboard export, and the bills that Stripe would send next.

The bills are worked out here from first principles. Nothing is imported from the migrator, so they can judge it.
"""

import csv
import json
import random
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import NamedTuple

import click

MIXES = ("plain", "named", "mixed")


class Price(NamedTuple):
    name: str
    product: str
    amount: int
    months: int = 1


BASIC, PRO, YEARLY = Price("basic", "app", 1900), Price("pro", "app", 4900), Price("yearly", "app", 19000, 12)
# Seats are of the same product, as the CSV cannot show that a coupon covers two products.
SEAT, STORAGE = Price("seat", "app", 500), Price("storage", "storage", 1000)
_PERCENT_OFF, _AMOUNT_OFF = "LOYAL20", "FIVEOFF"
_TAX_BY_COUNTRY = {"DE": 19, "FR": 20, "NL": 21, "IE": 23, "SE": 25}
_FIRST_NAMES = ("Ada", "Bruno", "Chloé", "Dmitri", "Eva", "Farid", "Greta", "Hugo", "Inés", "Jürgen")
_LAST_NAMES = ("Lindqvist", "Marchand", "Novak", "O'Brien", "Peeters", "Rossi", "Santos", "Weiß")
_SUBSCRIPTION_COLUMNS = (
    "id,Customer ID,Customer Description,Customer Email,Plan,Product,Product ID,Quantity,Currency,Cancellation Reason,"
    "Cancellation Feedback,Interval,Amount,Status,Created (UTC),Start (UTC),Start Date (UTC),"
    "Current Period Start (UTC),Current Period End (UTC),Trial Start (UTC),Trial End (UTC),Application Fee Percent,"
    "Coupon,Tax Percent,Canceled At (UTC),Cancel At Period End,Ended At (UTC),Exclusive Tax Rate,Inclusive Tax Rate,"
    "Customer Name,Automatic Tax Enabled,Tax Location Recognized"
)
_CUSTOMER_COLUMNS = (
    "id,Description,Email,Name,Created (UTC),Delinquent,Card ID,Card Address Country,Card Issue Country,"
    "Account Balance,Currency,Business Vat ID"
)
_PRICE_COLUMNS = (
    "Price ID,Product ID,Product Name,Product Statement Descriptor,Product Tax Code,Description,Created (UTC),Amount,"
    "Currency,Interval,Interval Count,Usage Type,Aggregate Usage,Billing Scheme,Trial Period Days,Tax Behavior"
)
_COUPON_COLUMNS = (
    "id,Created (UTC),Valid,Duration,Duration In Months,Percent Off,Amount Off,Currency,Redeem By (UTC),"
    "Max Redemptions,Times Redeemed"
)
_FOUNDED = "2020-01-06 10:00"
_STRIDE = 2_147_483_647  # a prime, so stepping by it visits every customer once


class Customer(NamedTuple):
    key: str
    name: str
    country: str
    tax_percent: int
    credit: int

    @property
    def id(self) -> str:
        return f"cus_{self.key}"

    @property
    def card(self) -> str:
        return f"pm_{self.key}"

    @property
    def email(self) -> str:
        return f"{self.key}@example.com"


class Subscription(NamedTuple):
    id: str
    customer: Customer
    items: tuple[tuple[Price, int], ...]
    renews_at: datetime
    periods_so_far: int
    coupon: str = ""
    ends: bool = False

    @property
    def months(self) -> int:
        return self.items[0][0].months

    @property
    def total(self) -> int:
        """In cents, before any credit."""
        net = sum(price.amount * quantity for price, quantity in self.items)
        net -= {_PERCENT_OFF: net // 5, _AMOUNT_OFF: 500}.get(self.coupon, 0)
        return net + (net * self.customer.tax_percent + 50) // 100

    def bills(self, until: datetime) -> Iterator[tuple[datetime, int]]:
        """When each coming period starts, and what the card pays for it."""
        starts, credit = self.renews_at, self.customer.credit
        while starts <= until and not self.ends:
            spent = min(credit, self.total)
            yield starts, self.total - spent
            starts, credit = _months_on(starts, self.months), credit - spent


@dataclass(frozen=True)
class Company:
    """`plain` rows have a plan and a card. `named` adds a name. `mixed` adds everything else that can be carried."""

    size: int
    mix: str = "mixed"
    seed: int = 0
    today: datetime = field(default_factory=lambda: datetime.now(UTC))
    suffix: str = ""

    def subscriptions(self) -> Iterator[Subscription]:
        left = self.size
        for number in range(self.size):
            theirs = self._account(number)[:left]
            yield from theirs
            if not (left := left - len(theirs)):
                return

    def write(self, folder: Path) -> list[Path]:
        folder.mkdir(parents=True, exist_ok=True)
        customers = 0

        def subscription_rows() -> Iterator[dict[str, object]]:
            nonlocal customers
            previous = None
            for sub in self.subscriptions():
                customers, previous = customers + (sub.customer != previous), sub.customer
                yield from self._rows_of(sub)

        subscriptions = _write_csv(folder / "subscriptions.csv", _SUBSCRIPTION_COLUMNS, subscription_rows())
        # Stripe's two exports are in different orders.
        shuffled = (self._account(step * _STRIDE % customers)[0].customer for step in range(customers))
        return [
            subscriptions,
            _write_csv(folder / "customers.csv", _CUSTOMER_COLUMNS, map(_customer_row, shuffled)),
            _write_csv(folder / "prices.csv", _PRICE_COLUMNS, self._price_rows()),
            _write_csv(folder / "coupons.csv", _COUPON_COLUMNS, self._coupon_rows()),
        ]

    def _account(self, number: int) -> list[Subscription]:
        dice = random.Random(f"{self.seed} {number}")

        def chance(share: float) -> bool:
            return self.mix == "mixed" and dice.random() < share

        key = f"{dice.getrandbits(28):07x}{number:07d}{self.suffix}"
        name = "" if self.mix == "plain" else f"{dice.choice(_FIRST_NAMES)} {dice.choice(_LAST_NAMES)}"
        country = dice.choice(list(_TAX_BY_COUNTRY))
        tax = _TAX_BY_COUNTRY[country] if chance(0.25) else 0
        price = dice.choices((BASIC, PRO, YEARLY), (6, 3, 1))[0]
        items = ((price, dice.choice((1, 1, 1, 2, 5))),)
        add_ons = ((SEAT, dice.randint(1, 3)),) if price.months == 1 and chance(0.15) else ()
        # Stripe spreads an amount off over the lines before it rounds their tax, which UniBee cannot match.
        coupons = (_PERCENT_OFF,) if add_ons and tax else (_PERCENT_OFF, _AMOUNT_OFF)
        coupon = dice.choice(coupons) if chance(0.15) else ""
        ends, two_products = chance(0.08), chance(0.08)
        credit = dice.choice((250, 500, 3000)) if not (tax or coupon or ends or two_products) and chance(0.2) else 0
        customer = Customer(key, name, country, tax, credit)
        first = Subscription(f"sub_{key}", customer, items + add_ons, *self._dates(dice, price), coupon, ends)
        if not two_products:
            return [first]
        return [first, Subscription(f"sub_2{key}", customer, ((STORAGE, 1),), *self._dates(dice, STORAGE))]

    def _dates(self, dice: random.Random, price: Price) -> tuple[datetime, int]:
        """Beyond UniBee's invoice lead time, and on a day that every month has."""
        soonest, latest = (8, 27) if price.months == 1 else (20, 360)
        renews = self.today + timedelta(minutes=dice.randrange(soonest * 1440, latest * 1440))
        return renews.replace(day=min(renews.day, 28), second=0, microsecond=0), dice.randint(1, 36 // price.months)

    def _rows_of(self, sub: Subscription) -> Iterator[dict[str, object]]:
        began = _shown(_months_on(sub.renews_at, -sub.months * sub.periods_so_far))
        for price, quantity in sub.items:
            yield {
                "id": sub.id,
                "Customer ID": sub.customer.id,
                "Customer Email": sub.customer.email,
                "Customer Name": sub.customer.name,
                "Plan": f"price_{price.name}{self.suffix}",
                "Product": price.product + self.suffix,
                "Product ID": f"prod_{price.product}{self.suffix}",
                "Quantity": quantity,
                **_terms(price),
                "Status": "active",
                **dict.fromkeys(("Created (UTC)", "Start (UTC)", "Start Date (UTC)"), began),
                "Current Period Start (UTC)": _shown(_months_on(sub.renews_at, -sub.months)),
                "Current Period End (UTC)": _shown(sub.renews_at),
                "Coupon": sub.coupon and sub.coupon + self.suffix,
                "Cancel At Period End": "true" if sub.ends else "false",
                "Exclusive Tax Rate": sub.customer.tax_percent or "",
                "Automatic Tax Enabled": "false",
                "Tax Location Recognized": "true",
            }

    def _price_rows(self) -> Iterator[dict[str, object]]:
        for price in (BASIC, PRO, YEARLY, SEAT, STORAGE):
            yield {
                "Price ID": f"price_{price.name}{self.suffix}",
                "Product ID": f"prod_{price.product}{self.suffix}",
                "Product Name": price.product + self.suffix,
                "Created (UTC)": _FOUNDED,
                **_terms(price),
                "Interval Count": 1,
                "Usage Type": "licensed",
                "Billing Scheme": "per_unit",
                "Tax Behavior": "exclusive",
            }

    def _coupon_rows(self) -> Iterator[dict[str, object]]:
        forever: dict[str, object] = {"Created (UTC)": _FOUNDED, "Valid": "true", "Duration": "forever"}
        yield forever | {"id": _PERCENT_OFF + self.suffix, "Percent Off": 20}
        yield forever | {"id": _AMOUNT_OFF + self.suffix, "Amount Off": 500, "Currency": "eur"}


def _customer_row(customer: Customer) -> dict[str, object]:
    return {
        "id": customer.id,
        "Email": customer.email,
        "Name": customer.name,
        "Created (UTC)": _FOUNDED,
        "Delinquent": "false",
        "Card ID": customer.card,
        "Card Address Country": customer.country,
        "Card Issue Country": customer.country,
        "Account Balance": f"-{_euros(customer.credit)}" if customer.credit else "0.00",
        "Currency": "eur",
    }


def _terms(price: Price) -> dict[str, object]:
    return {"Amount": _euros(price.amount), "Currency": "eur", "Interval": "month" if price.months == 1 else "year"}


def _euros(cents: int) -> str:
    return f"{cents // 100}.{cents % 100:02d}"


def _shown(time: datetime) -> str:
    return time.isoformat(" ")[:16]


def _months_on(time: datetime, months: int) -> datetime:
    year, month = divmod(time.year * 12 + time.month - 1 + months, 12)
    return time.replace(year=year, month=month + 1)


def _write_csv(path: Path, columns: str, rows: Iterable[dict[str, object]]) -> Path:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, columns.split(","))
        writer.writeheader()
        writer.writerows(rows)
    return path


@click.command()
@click.argument("size", type=click.IntRange(min=1))
@click.argument("folder", type=click.Path(file_okay=False, path_type=Path))
@click.option("--mix", type=click.Choice(MIXES), default="mixed", show_default=True)
@click.option("--date", type=click.DateTime(), help="The day of the export, in UTC. Default: now.")
@click.option("--suffix", default="", help="Letters and digits to end every id, for a server that has seen them.")
@click.option("--seed", type=click.IntRange(min=0), default=0)
def main(size: int, folder: Path, mix: str, date: datetime | None, suffix: str, seed: int) -> None:
    """Write an export of SIZE subscriptions into FOLDER, and each one's next bill into expected.jsonl."""
    company = Company(size, mix, seed, date.replace(tzinfo=UTC) if date else datetime.now(UTC), suffix)
    paths = company.write(folder)
    with (folder / "expected.jsonl").open("w") as file:
        for sub in company.subscriptions():
            bill = next(({"at": at.isoformat(), "total": total} for at, total in sub.bills(sub.renews_at)), None)
            line = {"id": sub.id, "customer": sub.customer.id, "card": sub.customer.card, "next_bill": bill}
            file.write(json.dumps(line) + "\n")
    click.echo("\n".join(map(str, [*paths, folder / "expected.jsonl"])))


if __name__ == "__main__":
    main()
