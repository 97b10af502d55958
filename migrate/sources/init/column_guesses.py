"""Guesses which column of an unknown file fills which field, from names and values. Only `migrate init` guesses."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import datetime
from statistics import median_low
from typing import NamedTuple

from migrate.sources.cells import amounts, words
from migrate.sources.cells.times import parse_time
from migrate.sources.tables.column_binding import plain
from migrate.sources.tables.fields import FIELDS

Samples = Mapping[str, Sequence[str]]  # the cells of each column that are not empty

# Names that leave no doubt, then after the bar those that suggest the field. Earlier fields choose first.
_NAMES = {
    "id": "subscriptionid subid subscriptionnumber subscriptionno | id subscription contract membership reference ref",
    "stripe_customer": "stripecustomer stripecustomerid stripeuserid |",
    "customer_id": "customerid userid accountid clientid memberid accountcode | customerno customernumber memberno",
    "email": "email emailaddress customeremail useremail billingemail | mail",
    "first_name": "firstname givenname |",
    "last_name": "lastname surname familyname |",
    "company": "company companyname organisation organization |",
    "country": "country countrycode billingcountry | land",
    "vat_number": "vatnumber vatid vatno taxid |",
    "phone": "phone phonenumber telephone |",
    "address": "address street addressline1 |",
    "city": "city town |",
    "postal_code": "postalcode postcode zip zipcode |",
    "status": "status subscriptionstatus | state active",
    "price_id": "plan planid priceid plancode | planname sku package tier product tarif",
    "product_name": "product productname |",
    "name": "customername fullname | name customer member client",
    "quantity": "quantity qty seats licenses licences | units users",
    "currency": "currency currencycode |",
    "unit_amount": "unitamount unitprice priceperseat priceperunit seatprice | unitamount unitprice perseat",
    "discount_percent": "discountpercent percentoff |",
    "discount_amount": "discountamount amountoff |",
    "tax_percent": "taxpercent taxpercentage taxrate vatrate vatpercent | vat tax",
    "credit": "credit creditbalance |",
    "amount": "| amount price fee cost preis betrag total",
    "interval": "interval billinginterval billingperiod billingcycle frequency | period cycle billing billed",
    "interval_count": "intervalcount |",
    "trial_end": "trialend trialends trialendsat trialenddate | trialend trialuntil",
    "period_start": "periodstart currentperiodstart termstart currenttermstart | periodstart paidfrom",
    "period_end": "periodend currentperiodend termend currenttermend nextbillingdate nextpaymentdate nextrenewal "
    "renewaldate renewsat renewson nextcharge | periodend next renew paiduntil paidthrough validuntil expir due",
    "last_paid_at": "lastpayment lastpaymentdate lastpaid lastbilled | lastpay lastcharge lastbill",
    "cancel_at_period_end": "cancelatperiodend | cancelling canceling willcancel",
    "renews": "autorenew autorenewal | renews",
    "cancel_at": "cancelat endsat | enddate",
    "created_at": "created createdat | created",
    "started_at": "startdate started startedat signupdate subscribedat | start signup signedup since joined",
    "discount_code": "coupon couponcode discountcode promocode | coupon promo voucher discount",
    "gateway": "gateway paymentgateway |",
    "stripe_method": "stripepaymentmethod |",
}

STATUS_WORDS = {
    word: status
    for status, known in {
        "active": "active live current paid aktiv true yes",
        "ending": "ending nonrenewing pendingcancel pendingcancellation cancelling canceling",
        "trialing": "trial trialing trialling intrial",
        "unpaid": "unpaid pastdue overdue delinquent failed onhold incomplete",
        "paused": "paused suspended frozen",
        "future": "future scheduled",
        "ended": "ended expired cancelled canceled churned inactive terminated closed false no",
    }.items()
    for word in known.split()
}


class Guess(NamedTuple):
    column: str
    doubt: str = ""  # empty where the name and the values agree


def guess_columns(samples: Samples) -> dict[str, Guess]:
    guesses: dict[str, Guess] = {}
    for field, guess in _candidates(samples):
        if field not in guesses and all(guess.column != taken.column for taken in guesses.values()):
            guesses[field] = guess
    if "unit_amount" in guesses:
        guesses.pop("amount", None)
    return {field: guesses[field] for field in _NAMES if field in guesses}


def _candidates(samples: Samples) -> Iterator[tuple[str, Guess]]:
    """Every pairing worth considering, the best first."""
    for field, names in _NAMES.items():
        sure = names.partition("|")[0].split()
        for column, cells in samples.items():
            if plain(column) in sure and _fits(field, cells):
                yield field, Guess(column)
    for field, looks_right in _TELLTALE.items():
        for column, cells in samples.items():
            if cells and _mostly(looks_right, cells):
                yield field, Guess(column, "guessed from its values")
    for field, names in _NAMES.items():
        for hint in names.partition("|")[2].split():
            for column, cells in samples.items():
                if cells and _suggests(hint, column, field) and _fits(field, cells):
                    yield field, Guess(column, "guessed from its name")
    dated = [column for column, cells in samples.items() if cells and _mostly(_is_time, cells)]
    if dated:
        latest = max(dated, key=lambda column: _typical_day(samples[column]))
        yield (
            "period_end",
            Guess(latest, "the column with the latest dates" if dated[1:] else "the only column of dates"),
        )


def _typical_day(cells: Sequence[str]) -> int:
    return median_low(_is_time(cell).toordinal() for cell in cells if _mostly(_is_time, [cell]))


def _suggests(hint: str, column: str, field: str) -> bool:
    """Any text fits a text field, so there a part of a name proves too little."""
    if FIELDS[field] != "text":
        return hint in plain(column)
    return plain(column) in (hint + ending for ending in ("", "id", "no", "nr", "number", "code", "name"))


def _mostly(test: Callable[[str], object], cells: Sequence[str]) -> bool:
    def passes(text: str) -> bool:
        try:
            return test(text) is not None
        except ValueError:
            return False

    return sum(map(passes, cells)) >= 0.7 * len(cells)


def _is_time(text: str) -> datetime:
    try:
        return parse_time(text, "dmy")
    except ValueError:
        return parse_time(text, "mdy")


def _is_amount(text: str) -> object:
    return amounts.marks_that_fit(text) or amounts.parse_number(text, ".")


def _fits(field: str, cells: Sequence[str]) -> bool:
    return _mostly(_TELLTALE["email"] if field == "email" else _BY_KIND.get(FIELDS[field], str), cells)


_BY_KIND: dict[str, Callable[[str], object]] = {
    "time": _is_time,
    "amount": _is_amount,
    "percent": amounts.parse_percent,
    "count": amounts.parse_count,
    "flag": words.parse_flag,
    "country": words.parse_country,
    "currency": words.parse_currency,
}
_TELLTALE: dict[str, Callable[[str], object]] = {
    "email": re.compile(r"[^@\s]+@[^@\s]+").fullmatch,
    "stripe_customer": re.compile(r"cus_\w+").fullmatch,
    "stripe_method": re.compile(r"(pm|card|src)_\w+").fullmatch,
    "id": re.compile(r"sub_\w+").fullmatch,
    "currency": words.parse_currency,
    "interval": words.parse_cadence,
    "status": lambda text: None if plain(text) in ("true", "false", "yes", "no") else STATUS_WORDS.get(plain(text)),
    "country": words.parse_country,
}
