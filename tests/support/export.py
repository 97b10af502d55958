"""Invented Stripe dashboard exports, written as files."""

import csv
from datetime import UTC, datetime
from pathlib import Path

NOW = datetime(2026, 2, 10, 12, tzinfo=UTC)
CASES = Path(__file__).parent.parent / "cases"
CASE_FILES = [CASES / f"{name}.csv" for name in ("subscriptions", "customers", "prices", "coupons")]


def at(text):
    return datetime.fromisoformat(text).replace(tzinfo=UTC)


def read_csv(path):
    with Path(path).open(newline="", encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def write_csv(path, rows):
    names = list(dict.fromkeys(name for row in rows for name in row))
    with Path(path).open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, names)
        writer.writeheader()
        writer.writerows(rows)
    return path


class Export:
    """Starts from the plain case, 19.00 EUR a month renewing on 2 March 2026, and changes the named columns."""

    def __init__(self, folder):
        self.folder = Path(folder)
        self.subscriptions, self.customers = [], {}
        self.prices, self.coupons = read_csv(CASES / "prices.csv"), read_csv(CASES / "coupons.csv")

    def add(self, name, *, customer=None, price="price_basic", details=None, **columns):
        """Columns are named loosely: `exclusive_tax_rate`, `current_period_end`."""
        customer = customer or name
        listed = next(row for row in self.prices if row["Price ID"] == price)
        row = read_csv(CASES / "subscriptions.csv")[0] | {
            "id": f"sub_{name}",
            "Customer ID": f"cus_{customer}",
            "Customer Email": f"{customer}@example.com",
            "Customer Name": "",
            "Plan": price,
            "Product": listed["Product Name"],
            **{column: listed[column] for column in ("Product ID", "Amount", "Currency", "Interval")},
        }
        self.subscriptions.append(_changed(row, columns))
        person = read_csv(CASES / "customers.csv")[0] | {
            "id": f"cus_{customer}",
            "Email": self.subscriptions[-1]["Customer Email"],
            "Name": "",
            "Card ID": f"pm_{customer}",
            "Currency": listed["Currency"],
        }
        self.customers[customer] = _changed(self.customers.get(customer, person), details or {})
        return self

    def change(self, name, *, details=None, **columns):
        self.subscriptions = [
            _changed(row, columns) if row["id"] == f"sub_{name}" else row for row in self.subscriptions
        ]
        if details:
            self.customers[name] = _changed(self.customers[name], details)
        return self

    def add_price(self, price, **columns):
        self.prices.append(_changed(self.prices[0] | {"Price ID": price}, columns))
        return self

    def add_coupon(self, code, **columns):
        self.coupons.append(_changed(self.coupons[0] | {"id": code, "Percent Off": ""}, columns))
        return self

    @property
    def files(self):
        tables = {
            "subscriptions": self.subscriptions,
            "customers": list(self.customers.values()),
            "prices": self.prices,
            "coupons": self.coupons,
        }
        return [write_csv(self.folder / f"{name}.csv", rows) for name, rows in tables.items()]


def _changed(row, columns):
    names = {name.removesuffix(" (UTC)").lower().replace(" ", "_"): name for name in row}
    return row | {names.get(name, name): str(value) for name, value in columns.items()}


def api_row(name, **cells):
    """The plain case in the generic format, whose columns are the import call's fields."""
    return {
        "externalSubscriptionId": f"sub_{name}",
        "externalUserId": f"cus_{name}",
        "email": f"{name}@example.com",
        "countryCode": "DE",
        "externalPlanId": "basic",
        "quantity": 1,
        "unitAmount": 1900,
        "currency": "EUR",
        "intervalUnit": "month",
        "intervalCount": 1,
        "currentPeriodStart": "2026-02-02 09:30:00",
        "currentPeriodEnd": "2026-03-02 09:30:00",
        "gateway": "stripe",
        "StripeUserId": f"cus_{name}",
        "StripePaymentMethod": f"pm_{name}",
    } | cells


def credit_row(name, credit, **cells):
    """A row whose balance is not at Stripe, as its customer has an id of their own, so it becomes promo credit."""
    return api_row(name, externalUserId=f"crm_{name}", externalProductId="app", credit=credit) | cells
