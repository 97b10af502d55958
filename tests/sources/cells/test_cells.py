from datetime import UTC, datetime, timedelta, timezone
from decimal import Decimal
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from migrate.model.records import Interval
from migrate.sources.cells.amounts import marks_that_fit, parse_amount, parse_count, parse_percent
from migrate.sources.cells.periods import interval_of, length_in, shift
from migrate.sources.cells.times import parse_time
from migrate.sources.cells.words import country_code, parse_cadence, parse_flag
from tests.sources.small_exports import utc

seeded = settings(derandomize=True, max_examples=200, deadline=None, database=None)
minutes = st.integers(0, 45 * 365 * 1440).map(lambda count: utc("1990-01-01") + timedelta(minutes=count))
SPELLINGS = [
    ("%Y-%m-%d %H:%M", None),
    ("%Y-%m-%dT%H:%M:%S.000Z", None),
    ("%Y/%m/%d %H:%M:%S UTC", None),
    ("%d.%m.%Y %H:%M", "dmy"),
    ("%d/%m/%y, %H:%M", "dmy"),
    ("%m/%d/%Y %I:%M %p", "mdy"),
    ("%m-%d-%y %I:%M:%S%p", "mdy"),
    ("%y/%m/%d %H:%M", "ymd"),
    ("%d-%b-%Y %H:%M", None),
    ("%B %d, %Y at %I:%M %p", None),
    ("%a, %d %b %Y %H:%M:%S GMT", None),
]


@seeded
@given(minutes, st.sampled_from(SPELLINGS))
def test_a_time_reads_back_from_any_spelling(moment, spelling):
    pattern, order = spelling
    assert parse_time(moment.strftime(pattern), order) == moment


@seeded
@given(minutes, st.integers(-48, 56))
def test_a_time_reads_back_from_an_offset_an_epoch_or_a_spreadsheet_number(moment, quarters):
    seconds = int(moment.timestamp())
    serial = f"{(moment - utc('1899-12-30')) / timedelta(days=1):.8f}"
    shifted = moment.astimezone(timezone(timedelta(minutes=15 * quarters))).isoformat()
    for text in (shifted, str(seconds), f"{seconds}000", serial, serial.replace(".", ",")):
        assert parse_time(text) == moment


@seeded
@given(st.text("0123456789-/.:, TZ+APMjanE", max_size=26) | st.text(max_size=12), st.sampled_from([None, "dmy", "ymd"]))
def test_any_text_is_a_value_or_a_plain_refusal(text, order):
    readers = (
        lambda: parse_time(text, order).tzinfo is UTC,
        lambda: isinstance(parse_amount(text, "EUR", ","), int),
        lambda: 0 <= parse_percent(text) <= 100,
        lambda: parse_count(text) >= 0,
    )
    for reads_soundly in readers:
        try:
            assert reads_soundly()
        except ValueError as error:
            assert str(error).startswith(("is ", "has ", "needs "))


@pytest.mark.parametrize(
    ("text", "zone", "expected"),
    [
        ("2026-01-04 00:46:59 PST", "UTC", "2026-01-04 08:46:59"),
        ("2026-07-01 12:00", "Europe/Berlin", "2026-07-01 10:00"),
        ("2026-07-01 12:00Z", "Europe/Berlin", "2026-07-01 12:00"),
        ("2026-01-04 12:00 CST", "Asia/Shanghai", "2026-01-04 04:00"),
        ("2025-11-02 01:30 CST", "America/Chicago", "2025-11-02 07:30"),
        ("2. März 2026", "UTC", "2026-03-02"),
        ("3/3/26 12:05 AM", "UTC", "2026-03-03 00:05"),
    ],
)
def test_a_zone_in_the_cell_comes_before_the_files(text, zone, expected):
    assert parse_time(text, zone=ZoneInfo(zone)) == utc(expected)


@pytest.mark.parametrize(
    "text", ["2026-02-30", "2026-02-02 24:00", "2026-02-02 13:00 PM", "2026-01-04 12:00 CST", "1/2/2026", "0", "####"]
)
def test_an_impossible_or_unclear_time_is_refused(text):
    with pytest.raises(ValueError):
        parse_time(text)


@seeded
@given(
    st.integers(-(10**12), 10**12),
    st.sampled_from([("EUR", 2), ("JPY", 0), ("KWD", 3)]),
    st.sampled_from([(".", ""), (".", ","), (".", "'"), (",", ""), (",", "."), (",", " "), (",", "\u202f")]),
    st.sampled_from(["{}", "SIGN{}", "{} SIGN", "{}\u00a0CUR"]),
)
def test_an_amount_reads_back_from_any_spelling(minor, money, marks, dress):
    (currency, places), (mark, thousands) = money, marks
    digits = f"{Decimal(minor).scaleb(-places):,f}".translate({ord("."): mark, ord(","): thousands})
    text = (
        dress.format(digits).replace("CUR", currency).replace("SIGN", {"EUR": "€", "JPY": "JP¥"}.get(currency, "kwd"))
    )
    assert parse_amount(text, currency, mark) == minor
    assert marks_that_fit(text) in ([], [mark], [".", ","])


@pytest.mark.parametrize(
    ("text", "mark", "unit", "currency", "expected"),
    [
        ("178,20", ",", "major", "EUR", 17820),
        ("149", ".", "major", "USD", 14900),
        ("(5.00)", ".", "major", "USD", -500),
        ("19.989999999999998", ".", "major", "USD", 1999),
        ("1,23,456.00", ".", "major", "INR", 12345600),
        ("1900.0", ".", "minor", "EUR", 1900),
        ("500", ".", "stripe", "ISK", 5),
    ],
)
def test_amounts_come_out_in_minor_units(text, mark, unit, currency, expected):
    assert parse_amount(text, currency, mark, unit) == expected


@pytest.mark.parametrize(
    ("text", "unit"),
    [("178,20", "major"), ("19 USD", "major"), ("1.2E+03", "major"), ("0.005", "major"), ("19.00", "minor")],
)
def test_an_amount_that_could_be_misread_is_refused(text, unit):
    with pytest.raises(ValueError):
        parse_amount(text, "EUR", ".", unit)


def test_a_percentage_follows_its_unit_unless_it_has_a_sign():
    assert parse_percent("7,7") == parse_percent("770", "basis_points") == Decimal("7.7")
    assert parse_percent("0.19", "fraction") == parse_percent("19 %", "fraction") == 19
    assert parse_percent("1,900", "basis_points", ".") == 19


def test_countries_are_matched_exactly():
    names = ["NA", "uk", "Niger", "United States", "Côte d'Ivoire", "DEU", "Nigera", "Korea"]
    assert [country_code(name) for name in names] == ["NA", "GB", "NE", "US", "CI", "DE", None, None]


def test_flags_and_intervals_are_read_in_their_usual_words():
    assert [parse_flag(word) for word in ("TRUE", "WAHR", "yes", "Falsch", "0")] == [True, True, True, False, False]
    cadences = [tuple(parse_cadence(word)) for word in ("month", "Monthly", "every 3 months", "Half-yearly")]
    assert cadences == [("month", None), ("month", 1), ("month", 3), ("month", 6)]
    with pytest.raises(ValueError):
        parse_cadence("bimonthly")


@seeded
@given(minutes, st.sampled_from(["day", "week", "month", "year"]), st.integers(1, 12), st.integers(0, 30))
def test_any_period_of_a_cycle_shows_its_length(anchor, unit, length, number):
    start, end = (shift(anchor, Interval(unit, length), times) for times in (number, number + 1))
    assert length_in(unit, start, end) == length


def test_february_is_a_month_or_four_weeks_by_when_billing_began():
    start, end = datetime(2026, 2, 2, tzinfo=UTC), datetime(2026, 3, 2, tzinfo=UTC)
    assert interval_of(start, end, utc("2025-12-02")) == Interval("month")
    assert interval_of(start, end, utc("2025-12-08")) == Interval("week", 4)
    assert interval_of(start, end, start) is None
