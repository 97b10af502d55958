import re
from decimal import Decimal
from pathlib import Path

import pytest

from migrate.model.errors import InputError
from migrate.model.records import Discount, Interval, Item, Price, ScheduledChange, Tax
from migrate.sources.tables.fields import FIELDS
from migrate.sources.tables.mapping_schema import Format, SourceMapping
from migrate.system.shipped_files import SAMPLES
from tests.sources.small_exports import Read, codes, prices_of, stripe_row, utc

COLUMNS = '[columns]\nid = "No"\nemail = "Mail"\nprice_id = "Plan"\nperiod_end = "Until"\n'
ROW = {"No": "1", "Mail": "a@example.com", "Plan": "gold", "Until": "2026-03-02"}


def test_a_mapping_gives_columns_constants_value_maps_and_formats(table, mapping):
    ours = mapping(
        COLUMNS
        + """
        status = "State"
        line_amount = "Cents"
        quantity = "Seats"
        tax_percent = "VAT"
        country = "Land"
        credit = "Wallet"
        paypal_vault = { column = "Pay", pattern = 'vault=(\\w+)' }
        [format]
        date_format = "%d%m%y %Hh"
        timezone = "Europe/Berlin"
        amount_unit = "minor"
        tax_unit = "fraction"
        empty = ["NULL"]
        [constants]
        currency = "chf"
        interval = "quarterly"
        [defaults]
        country = "CH"
        [values.status]
        "last round" = "ending"
        [metadata]
        seats = "Seats"
        """
    )
    cells = {"Until": "020326 10h", "State": "Last Round", "Cents": "5700", "Seats": "3", "VAT": "0.081"}
    sub = Read(table(ROW | cells | {"Land": "NULL", "Wallet": "250", "Pay": "x vault=v1"}), mapping=ours).only
    assert sub.items == (Item(Price("gold", 1900, "CHF", Interval("month", 3)), 3),)
    assert (sub.period_start, sub.period_end) == (utc("2025-12-02 09:00"), utc("2026-03-02 09:00"))
    assert (sub.tax, sub.ends_at_period_end, sub.metadata) == (Tax(Decimal("8.1")), True, {"seats": "3"})
    assert (sub.customer.country, sub.customer.credit, sub.customer.credit_currency) == ("CH", 250, "CHF")
    assert (sub.payment.gateway, sub.payment.paypal_vault, sub.problems) == ("paypal", "v1", ())


def test_discount_terms_and_a_scheduled_change_can_be_mapped(table, mapping):
    ours = mapping(
        COLUMNS
        + """
        discount_percent = "Off"
        discount_renewals_left = "Times"
        scheduled_price_id = "Next"
        [plans]
        gold = { amount = 19.90, currency = "EUR", interval = "monthly", plan = "unibee-gold" }
        silver = { amount = "9.90", currency = "EUR", interval = "monthly", plan_id = 7 }
        """
    )
    read = Read(table(ROW | {"Off": "25%", "Times": "2", "Next": "silver"}), mapping=ours)
    assert read.only.items[0].price == Price("gold", 1990, "EUR", Interval("month"), plan="unibee-gold")
    assert read.only.discounts == (Discount("", "repeating", Decimal(25), renewals_left=2),)
    silver = Item(Price("silver", 990, "EUR", Interval("month"), plan=7))
    assert read.only.scheduled == ScheduledChange(utc("2026-03-02"), (silver,))
    assert "no column is mapped for them: tax, coming cancellations, credit" in read.notices


def test_a_period_may_end_on_its_last_day(table, mapping):
    ours = mapping(f'{COLUMNS}period_start = "From"\ninterval = "Every"\n[format]\nperiod_end_is_last_day = true')
    sub = Read(table(ROW | {"From": "2026-02-01", "Until": "2026-02-28", "Every": "month"}), mapping=ours).only
    assert (sub.period_end, prices_of(sub)[0][2]) == (utc("2026-03-01"), "month")


def test_extending_stripe_adds_a_tax_column_and_a_plan_table(table, mapping):
    ours = mapping('extends = "stripe"\ncolumns.tax_percent = "vat (metadata)"\nplans.price_a = { role = "addon" }')
    read = Read(table(stripe_row() | {"vat (metadata)": "21"}), mapping=ours)
    assert (read.export.source, read.only.tax, read.only.items[0].price.role) == ("stripe", Tax(Decimal(21)), "addon")
    with pytest.raises(InputError, match=r'has no column "vat \(metadata\)"'):
        Read(table(stripe_row()), mapping=ours)


def test_the_plan_table_and_the_id_prefix_apply_to_json_too(mapping):
    ours = mapping('extends = "stripe"\nid_prefix = "eu-"\nplans.price_basic = "basic"')
    sub = Read(SAMPLES / "stripe-api" / "subscriptions.jsonl", mapping=ours)["eu-sub_plain"]
    assert (sub.items[0].price.plan, sub.customer.id, sub.payment.stripe_customer) == (
        "basic",
        "eu-cus_plain",
        "cus_plain",
    )


def test_a_default_fills_only_what_is_empty(table):
    path = table(stripe_row(1, Currency=""), stripe_row(2))
    read = Read(path, defaults={"currency": "usd", "id_prefix": "x-"})
    assert {id_: sub.items[0].price.currency for id_, sub in read.items()} == {"x-sub_1": "USD", "x-sub_2": "EUR"}
    assert codes(Read(path)["sub_1"]) == ["missing_value"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"defaults": {"countyr": "DE"}}, "Did you mean country"),
        ({"defaults": {"country": "Atlantis"}}, '--default country: "Atlantis" is not a country'),
        ({"defaults": {"email": "all@example.com"}}, "every row needs its own email"),
        ({"timezone": "Mars/Olympus"}, "--timezone"),
        ({"mapping": "strip"}, "one of: chargebee, generic"),
    ],
)
def test_a_bad_option_is_refused(table, options, message):
    with pytest.raises(InputError, match=message):
        Read(table(stripe_row()), **options)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f'{COLUMNS}emial = "x"', "columns.emial: there is no field emial. Did you mean email"),
        (f'{COLUMNS}[format]\ntimezon = "UTC"', "format.timezon: there is no such setting. Did you mean timezone"),
        (f'{COLUMNS}[format]\namount_unit = "cents"', "format.amount_unit: should be 'major', 'minor'"),
        (f'{COLUMNS}[values.status]\nok = "fine"', 'values.status.ok: "fine" is none of active'),
        (f'{COLUMNS}[constants]\ncurrency = "euros"', "constants.currency: "),
        (f"{COLUMNS}[plans.gold]\namount = 5", "plans.gold: an amount needs its currency"),
        (f'{COLUMNS}name = {{ column = "N", pattern = "(" }}', "columns.name.pattern: is not a regular expression"),
        (f'{COLUMNS}[customers.columns]\nname = "N"', "customers.columns: name the column for customer_id or email"),
        (f'{COLUMNS}name = "Nmae"', 'has no column "Nmae"'),
        ('[columns]\nemail = "Mail"', "columns: name the column for id, or set derive_ids"),
        ("columns = 5", "columns: should be a table"),
        ('extends = "ours.toml"', "extending itself"),
        ("[columns", "is not valid TOML"),
    ],
)
def test_a_mistake_in_a_mapping_is_named_by_its_key(table, mapping, text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        Read(table(ROW), mapping=mapping(text))


def test_a_mapping_of_another_version_is_refused(table, tmp_path):
    (tmp_path / "new.toml").write_text(f"version = 2\n{COLUMNS}")
    with pytest.raises(InputError, match="version = 1"):
        Read(table(ROW), mapping=tmp_path / "new.toml")


def test_every_field_and_setting_is_documented():
    page = (Path(__file__).parents[3] / "docs" / "mappings.md").read_text(encoding="utf-8")
    names = [*FIELDS, *SourceMapping.model_fields, *Format.model_fields]
    assert [name for name in names if not re.search(rf"`\[*{name}\b", page)] == []
