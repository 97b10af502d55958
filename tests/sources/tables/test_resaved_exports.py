import re
from datetime import datetime

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from migrate.model.errors import InputError
from migrate.system.shipped_files import SAMPLES
from tests.sources.small_exports import CASES, Read, codes, rows_of, stripe_row, utc, write

SOURCES = ["stripe", "stripe-short", "generic", "woocommerce", "woocommerce-import", "recurly", "chargebee"]


def dates_as(pattern):
    def respell(text):
        is_time = re.fullmatch(r"\d{4}-\d\d-\d\d \d\d:\d\d(:00)?", text)
        return datetime.fromisoformat(text).strftime(pattern) if is_time else text

    return respell


def german_amounts(text):
    is_amount = re.fullmatch(r"-?\d+\.\d\d", text)
    return f"{float(text):,.2f}".translate(str.maketrans(",.", ".,")) if is_amount else text


RESAVINGS = {
    "american dates": dates_as("%m/%d/%y %I:%M %p"),
    "european dates": dates_as("%d.%m.%Y %H:%M"),
    "german amounts": german_amounts,
    "amounts without decimals": lambda text: re.sub(r"^(\d+)\.00$", r"\1", text),
    "german flags": lambda text: {"true": "WAHR", "false": "FALSCH"}.get(text.lower(), text),
    "country names": lambda text: {"DE": "Germany", "GB": "UK", "US": "United States"}.get(text, text),
    "padded cells": lambda text: f" {text} ",
}


@pytest.mark.parametrize("resaving", RESAVINGS)
@pytest.mark.parametrize("folder", [*(SAMPLES / source for source in SOURCES), CASES], ids=lambda path: path.name)
def test_a_resaved_export_gives_the_same_records(tmp_path, folder, resaving):
    originals = [path for path in sorted(folder.glob("*.csv")) if path.name != "expected.csv"]
    resaved = []
    for path in originals:
        respell_name = str if folder.name == "generic" else lambda name: name.upper().replace("_", " ")
        rows = [{respell_name(name): RESAVINGS[resaving](row[name]) for name in reversed(row)} for row in rows_of(path)]
        resaved.append(write(tmp_path / path.name, rows, encoding="utf-16", delimiter=";"))
    assert Read(*resaved).facts() == Read(*originals).facts()


@settings(derandomize=True, max_examples=120, deadline=None, database=None, suppress_health_check=list(HealthCheck))
@given(
    st.sampled_from(SOURCES),
    st.randoms(use_true_random=False),
    st.sampled_from(
        ["", "0", "-1", "x", "1e9", "99999999999", "9999-12-31 23:59", "2000-01-01", "1,5", "a:b|c;d", "{}"]
    ),
)
def test_no_cell_can_crash_the_reading_or_lose_a_row(tmp_path, source, random, junk):
    files = []
    for path in sorted((SAMPLES / source).glob("*.csv")):
        rows = rows_of(path)
        for row in rows:
            row[random.choice(list(row))] = junk
        files.append(write(tmp_path / path.name, rows))
    try:
        assert Read(*files)
    except InputError as error:
        assert re.search("--decimal-mark|which subscription", str(error))


@pytest.mark.parametrize(("start", "end"), [("2/3/26 9:30", "3/3/26 9:30"), ("3/2/26 9:30", "3/3/26 9:30")])
def test_the_periods_length_settles_the_date_order(table, start, end):
    assert Read(table(stripe_row(1, start, end))).only.period_start == utc("2026-02-03 09:30")


def test_one_telling_date_settles_the_order_for_every_row(table):
    rows = stripe_row(1, "3/4/25", "3/4/26", Interval="year"), stripe_row(2, "13/4/25", "13/4/26", Interval="year")
    read = Read(table(*rows))
    assert read["sub_1"].period_end == utc("2026-04-03")
    assert "day/month/year" in read.notices


def test_an_unclear_date_order_stops_and_names_the_column_and_the_option(table):
    path = table(stripe_row(1, "3/4/25", "3/4/26", Interval="year"))
    with pytest.raises(InputError, match=r'column "Current Period Start \(UTC\)".*3/4/25.*--date-order dmy'):
        Read(path)
    assert Read(path, date_order="mdy").only.period_end == utc("2026-03-04")


def test_dates_in_both_orders_are_never_settled_row_by_row(table):
    path = table(stripe_row(1, "20/1/26", "20/2/26"), stripe_row(2, "1/21/26", "2/21/26"))
    with pytest.raises(InputError, match="--date-order"):
        Read(path)
    assert [set(codes(sub)) for sub in Read(path, date_order="dmy").values()] == [set(), {"bad_value"}]


@pytest.mark.parametrize("amounts", [["1.290"], ["19.00", "19,00"]])
def test_an_unclear_decimal_mark_stops_and_names_the_column_and_the_option(table, amounts):
    path = table(*(stripe_row(number, Amount=amount) for number, amount in enumerate(amounts)))
    with pytest.raises(InputError, match=r'column "Amount".*--decimal-mark'):
        Read(path)


def test_another_amount_or_the_option_settles_the_decimal_mark(table):
    thousand = stripe_row(Amount="1.290")
    for read in (Read(table(thousand, stripe_row(2, Amount="9,50"))), Read(table(thousand), decimal_mark=",")):
        assert read["sub_1"].items[0].price.amount == 129000


def test_one_slip_among_many_amounts_is_held_and_stops_nothing(table):
    rows = [stripe_row(number, Amount=f"{number}.50") for number in range(1, 12)]
    read = Read(table(*rows, stripe_row(12, Amount="178,20")))
    assert [id_ for id_, sub in read.items() if sub.problems] == ["sub_12"]


def test_ids_that_a_spreadsheet_destroyed_are_held_apart_and_leading_zeros_stay(table):
    rows = [stripe_row(1, id="1.23457E+15"), stripe_row(2, id="1.23457E+15"), stripe_row(3, Customer_ID="31.0")]
    path = table(*rows, stripe_row(4, id="007", Plan="2.0"), stripe_row(5, id=""))
    assert {id_: codes(sub) for id_, sub in Read(path).items()} == {
        f"{path}:2": ["damaged_id"],
        f"{path}:3": ["damaged_id"],
        "sub_3": ["damaged_id"],
        "007": [],
        f"{path}:6": ["missing_value"],
    }


def test_short_and_long_rows_are_held_as_they_were_saved(table):
    path = table(stripe_row(1), stripe_row(2))
    path.write_text(path.read_text() + "sub_3,cus_3\n" + "sub_4" + ",canceled" * 11 + "\n")
    read = Read(path)
    assert [codes(sub) for sub in read.values()] == [[], [], ["malformed_row"], ["malformed_row"]]
    assert (read["sub_3"].rows[0].cells, read["sub_4"].status) == (["sub_3", "cus_3"], "unknown")


def test_every_bad_cell_of_a_row_is_named_with_its_own_line(table):
    path = table(*(stripe_row(number, "2026-02-02", "soon", Quantity="two") for number in (1, 2)))
    assert [problem.message for problem in Read(path)["sub_2"].problems] == [
        f'{path}, line 3, column "Quantity": "two" is not a whole number.',
        f'{path}, line 3, column "Current Period End (UTC)": "soon" is not a date.',
    ]
