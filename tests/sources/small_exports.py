"""Small exports on disk, and what reading them gives."""

import csv
from datetime import UTC, datetime
from pathlib import Path

from migrate.sources import ReadOptions, open_export

CASES = Path(__file__).parents[1] / "cases"

STRIPE_ROW = {
    "id": "sub_1",
    "Customer ID": "cus_1",
    "Customer Email": "one@example.com",
    "Plan": "price_a",
    "Quantity": "1",
    "Currency": "eur",
    "Interval": "month",
    "Amount": "19.00",
    "Status": "active",
    "Current Period Start (UTC)": "2026-02-02 09:30",
    "Current Period End (UTC)": "2026-03-02 09:30",
}


def utc(text):
    return datetime.fromisoformat(text).replace(tzinfo=UTC)


def stripe_row(number=1, start=None, end=None, **cells):
    """Underscores in a keyword stand for the spaces in a column's name."""
    row = STRIPE_ROW | {
        "id": f"sub_{number}",
        "Customer ID": f"cus_{number}",
        "Customer Email": f"{number}@example.com",
    }
    if start:
        row |= {"Current Period Start (UTC)": start, "Current Period End (UTC)": end}
    return row | {name.replace("_", " "): text for name, text in cells.items()}


def price(amount="19.00", count="1", **cells):
    listed = {"Price ID": "price_a", "Amount": amount, "Currency": "eur", "Interval": "month", "Interval Count": count}
    return listed | {name.replace("_", " "): text for name, text in cells.items()}


def customer(number=1, **cells):
    listed = {"id": f"cus_{number}", "Email": f"{number}@example.com", "Card ID": f"pm_{number}"}
    return listed | {name.replace("_", " "): text for name, text in cells.items()}


def write(path, rows, encoding="utf-8", **dialect):
    with path.open("w", newline="", encoding=encoding) as stream:
        writer = csv.DictWriter(stream, list({name: None for row in rows for name in row}), **dialect)
        writer.writeheader()
        writer.writerows(rows)
    return path


def rows_of(path):
    with path.open(newline="", encoding="utf-8") as stream:
        return list(csv.DictReader(stream))


class Read(dict):
    """Subscriptions by id. Every reading also checks that each row is accounted for exactly once."""

    def __init__(self, *files, **options):
        if "mapping" in options:
            options["mapping"] = str(options["mapping"])
        with open_export([str(file) for file in files], ReadOptions(**options)) as export:
            self.export, self.accounts = export, list(export.accounts())
        subs = [sub for account in self.accounts for sub in account.subscriptions]
        super().__init__((sub.id, sub) for sub in subs)
        assert len({sub.id.lower() for sub in subs}) == len({sub.position for sub in subs}) == len(subs)
        assert sum(len(sub.rows) for sub in subs) == export.rows

    @property
    def only(self):
        (sub,) = self.values()
        return sub

    @property
    def notices(self):
        return "\n".join(self.export.notices)

    def facts(self):
        """What must not depend on how the file was saved."""
        return {id_: sub._replace(rows=len(sub.rows), problems=codes(sub), position=0) for id_, sub in self.items()}


def codes(sub):
    return [problem.code for problem in sub.problems]


def prices_of(sub):
    return [(price.id, price.amount, str(price.interval), quantity) for price, quantity in sub.items]
