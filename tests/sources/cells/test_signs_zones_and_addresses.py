import pytest

from migrate.model.errors import InputError
from migrate.sources.cells.amounts import parse_amount
from migrate.system.shipped_files import SAMPLES
from tests.sources.small_exports import Read, codes, stripe_row, utc

LOS_ANGELES = "America/Los_Angeles"


@pytest.mark.parametrize(
    ("text", "fitting", "other"),
    [
        ("¥29", "CNY", "EUR"),
        ("29 €", "EUR", "USD"),
        ("£29", "GBP", "EUR"),
        ("$29", "MXN", "GBP"),
        ("US$29", "USD", "CAD"),
        ("A$29", "AUD", "USD"),
        ("R$ 29", "BRL", "USD"),
        ("29 kr.", "DKK", "EUR"),
        ("29 zł", "PLN", "CZK"),
        ("29 chf", "CHF", "EUR"),
    ],
)
def test_a_sign_must_fit_the_rows_currency(text, fitting, other):
    assert parse_amount(text, fitting) == 2900
    with pytest.raises(ValueError, match=f"is not in {other}"):
        parse_amount(text, other)


def with_zone(suffix):
    return {name.replace(" (UTC)", suffix): text for name, text in stripe_row().items()}


def test_a_zone_in_the_header_outranks_the_option(table):
    for suffix, end in {" (UTC)": "09:30", " (Europe/Berlin)": "08:30", " (UTC-5)": "14:30"}.items():
        read = Read(table(with_zone(suffix)), timezone=LOS_ANGELES)
        assert read.only.period_end == utc(f"2026-03-02 {end}")
        assert "--timezone was not applied" in read.notices


def test_stripes_columns_without_utc_need_the_option(table):
    for suffix in ("", " (PST)"):
        path = table(with_zone(suffix))
        assert Read(path, timezone=LOS_ANGELES).only.period_end == utc("2026-03-02 17:30")
        with pytest.raises(InputError, match="--timezone Europe/Berlin or --timezone UTC"):
            Read(path)


def test_each_column_of_a_home_made_file_has_its_own_zone(table, mapping):
    ours = mapping('[columns]\nid = "No"\nemail = "Mail"\nplan = "Plan"\nperiod_start = "From"\nperiod_end = "dueUtc"')
    row = {"No": "1", "Mail": "a@example.com", "Plan": "a", "From": "2026-02-02 01:30", "dueUtc": "2026-03-02 09:30"}
    sub = Read(table(row), mapping=ours, timezone=LOS_ANGELES).only
    assert (sub.period_start, sub.period_end) == (utc("2026-02-02 09:30"), utc("2026-03-02 09:30"))


@pytest.mark.parametrize("source", ["woocommerce", "generic", "unibee-workbook", "recurly", "stripe-api"])
def test_the_option_moves_no_time_that_is_utc_by_its_format(source):
    assert Read(SAMPLES / source, timezone=LOS_ANGELES).facts() == Read(SAMPLES / source).facts()


def test_links_and_invisible_characters_are_taken_off_addresses_and_payment_ids(table):
    typed = ["mailto:{}", "MAILTO:{}?subject=Hi", "\u200b{}", "{}\u2060\u00ad", "\u202a{}\u202c", "{}\ufe0f", "{}\x7f"]
    rows = [stripe_row(n, Customer_Email=form.format(f"{n}@example.com")) for n, form in enumerate(typed)]
    read = Read(table(*rows), table({"id": "cus_0", "Email": "", "Card ID": "pm_0\u200b"}))
    assert [(sub.customer.email, codes(sub)) for sub in read.values()] == [(f"{n}@example.com", []) for n in range(7)]
    assert read["sub_0"].payment.stripe_method == "pm_0"
