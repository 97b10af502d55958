"""Guesses which column of an unknown file fills which field, from names and values. Only `migrate init` guesses."""

import re
from collections.abc import Iterator, Mapping, Sequence
from statistics import median_low
from typing import NamedTuple

from migrate.sources.cells.words import parse_cadence
from migrate.sources.init.value_checks import TELLING_VALUES, as_time, fits, mostly
from migrate.sources.tables.fields import FIELDS
from migrate.sources.tables.headers import plain, words_in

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
    "price_id": "plan planid priceid plancode | planname sku package tier product tarif level membership",
    "product_name": "product productname producttitle |",
    "name": "customername fullname | name customer member client",
    "quantity": "quantity qty seats licenses licences | units users",
    "currency": "currency currencycode |",
    "unit_amount": "unitamount unitprice priceperseat priceperunit seatprice | unitamount unitprice perseat",
    "discount_percent": "discountpercent percentoff |",
    "discount_amount": "discountamount amountoff |",
    "tax_percent": "taxpercent taxpercentage taxrate vatrate vatpercent | vat tax",
    "credit": "credit creditbalance |",
    "amount": "| recurring amount price fee cost preis betrag total",
    "interval": "interval billinginterval billingperiod billingcycle frequency | period cycle billing billed",
    "interval_count": "intervalcount |",
    "trial_end": "trialend trialends trialendsat trialenddate | trialend trialuntil",
    "period_start": "periodstart currentperiodstart termstart currenttermstart | periodstart paidfrom",
    "period_end": "periodend currentperiodend termend currenttermend nextbillingdate nextpaymentdate nextrenewal "
    "renewaldate renewsat renewson nextcharge | periodend next renew paiduntil paidthrough validuntil expir due",
    "last_paid_at": "lastpayment lastpaymentdate lastpaid lastbilled | lastpay lastcharge lastbill",
    "cancel_at_period_end": "cancelatperiodend | cancelling canceling willcancel",
    "renews": "autorenew autorenewal recurring isrecurring willrenew | renews",
    "cancel_at": "cancelat endsat | enddate",
    "created_at": "created createdat | created",
    "started_at": "startdate started startedat signupdate subscribedat | start signup signedup since joined",
    "discount_code": "coupon couponcode discountcode promocode | coupon promo voucher discount",
    "gateway": "gateway paymentgateway |",
    "stripe_method": "stripepaymentmethod |",
}

_INTERVAL_COUNT = re.compile(
    r"interval|freq|every|(cycle|period)(number|length)|(billing|period|cycle)(days|weeks|months)"
)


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
    if "interval_count" not in guesses and (count := _interval_count(samples, guesses)):
        guesses["interval_count"] = count
    return {field: guesses[field] for field in _NAMES if field in guesses}


def unit_in_name(column: str) -> str | None:
    """The unit of a count such as "billing_months"."""
    return next((word[:-1] for word in words_in(column) if word in ("days", "weeks", "months", "years")), None)


def has_bare_units(cells: Sequence[str]) -> bool:
    """Whether a column of intervals says "month", which a count may multiply, rather than "monthly"."""
    return bool(cells) and mostly(lambda text: parse_cadence(text).length is None or None, cells)


def _interval_count(samples: Samples, guesses: dict[str, Guess]) -> Guess | None:
    """Of several counts, the one that speaks of charging: a box may be sent monthly and billed quarterly."""
    taken, interval = {guess.column for guess in guesses.values()}, guesses.get("interval")
    columns = [
        column
        for column, cells in samples.items()
        if column not in taken and cells and _INTERVAL_COUNT.search(plain(column))
        if fits("interval_count", column, cells, sure_of_name=False)
        if (not unit_in_name(column) and has_bare_units(samples[interval.column]) if interval else unit_in_name(column))
    ]
    charging = [column for column in columns if re.search("charg|bill|pay", plain(column))] or columns
    return Guess(charging[0], "how many intervals one bill covers") if len(charging) == 1 else None


def _candidates(samples: Samples) -> Iterator[tuple[str, Guess]]:
    """Every pairing worth considering, the best first."""
    for field, names in _NAMES.items():
        sure = names.partition("|")[0].split()
        for column, cells in samples.items():
            if plain(column) in sure and fits(field, column, cells, sure_of_name=True):
                yield field, Guess(column)
    for field, looks_right in TELLING_VALUES.items():
        for column, cells in samples.items():
            if cells and mostly(looks_right, cells) and fits(field, column, cells, sure_of_name=False):
                yield field, Guess(column, "guessed from its values")
    for field, names in _NAMES.items():
        for hint in names.partition("|")[2].split():
            for column, cells in samples.items():
                if cells and _suggests(hint, column, field) and fits(field, column, cells, sure_of_name=False):
                    yield field, Guess(column, "guessed from its name")
    dated = [
        column for column, cells in samples.items() if cells and fits("period_end", column, cells, sure_of_name=False)
    ]
    if dated:
        latest = max(dated, key=lambda column: _typical_day(samples[column]))
        yield (
            "period_end",
            Guess(latest, "the column with the latest dates" if dated[1:] else "the only column of dates"),
        )


def _typical_day(cells: Sequence[str]) -> int:
    return median_low(as_time(cell).toordinal() for cell in cells if mostly(as_time, [cell]))


def _suggests(hint: str, column: str, field: str) -> bool:
    """Any text fits a text field, so there a part of a name proves too little."""
    if FIELDS[field] != "text":
        return hint in plain(column)
    return plain(column) in (hint + ending for ending in ("", "id", "no", "nr", "number", "code", "name"))
