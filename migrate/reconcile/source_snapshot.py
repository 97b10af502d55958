"""What an export proves about the old biller: who will bill, and what has changed since the import."""

from collections.abc import Callable, Iterator
from datetime import datetime, timedelta
from functools import lru_cache
from typing import NamedTuple

from migrate.ledger.entries import STOP_STEP, Entry, Stop
from migrate.ledger.ledger import Ledger
from migrate.model import dates, money
from migrate.model.differences import Difference, Kind
from migrate.model.identity import fold
from migrate.model.reasons import Code
from migrate.model.records import LIVE, OVER, Item, Status, Subscription, card_of
from migrate.reconcile.findings import Revenue
from migrate.sources.protocol import SubscriptionSource

_MINUTE = timedelta(minutes=1)
_ONE_BILLER = "only UniBee to bill"
_UNSTOPPED = Kind.DOUBLE_BILLING.between(_ONE_BILLER, "no record that the source was stopped")
_STILL_RENEWS = Kind.DOUBLE_BILLING.between(_ONE_BILLER, "it still renews at the source")
_RESTARTED = Kind.DOUBLE_BILLING.between(_ONE_BILLER, "it was stopped, and renews at the source again")
MAYBE_STALE = Kind.DOUBLE_BILLING.between(_ONE_BILLER, "it renews in this export, which may be older than its stop")


class Pricing(NamedTuple):
    """Comparable across an export's formats. None, or an amount of None, is what this export does not say."""

    items: tuple[Item, ...]
    tax: str | None
    discounts: str
    next_items: tuple[Item, ...] | None


@lru_cache(8192)
def _shared(pricing: Pricing) -> Pricing:
    return pricing


class AtSource(NamedTuple):
    """As much of a source row as a comparison needs."""

    id: str
    position: int
    email: str
    customer_id: str
    status: Status
    period_end: datetime | None
    ends_at: datetime | None  # where it is over, or will not renew
    ends: bool
    stopped_by_us: bool
    card: str
    credit: int | None
    pricing: Pricing | None  # None where the row has problems
    nameless: bool

    @classmethod
    def of(cls, sub: Subscription) -> "AtSource":
        who, end = sub.customer, sub.trial_end if sub.status == Status.TRIALING and sub.trial_end else sub.period_end
        return cls(
            id=sub.id,
            position=sub.position,
            email=who.email,
            customer_id=who.id,
            status=sub.status,
            period_end=end,
            ends_at=sub.ends_at,
            ends=sub.will_not_renew,
            stopped_by_us=sub.stopped_by_us,
            card=card_of(sub.payment),
            credit=who.credit if who.credit or who.credit_currency else None,
            pricing=None if sub.problems else _shared(_pricing(sub)),
            nameless=bool(sub.rows) and sub.id == f"{sub.rows[0].file}:{sub.rows[0].line}",
        )

    @property
    def revenue(self) -> Revenue:
        return Revenue.listed(self.pricing.items if self.pricing and not self.ends else ())

    @property
    def ending(self) -> str:
        when = self.ends_at or self.period_end
        verb = "ended" if self.status in OVER else "ends"
        return f"it {verb} at the source" + (f" on {dates.show(when)}" if when else "")


def _pricing(sub: Subscription) -> Pricing:
    unsure = any(warning.code == Code.AMOUNT_UNCONFIRMED for warning in sub.warnings)
    items = tuple(Item(price._replace(amount=None), quantity) for price, quantity in sub.items) if unsure else sub.items
    tax = None
    if sub.tax and not sub.tax.automatic:
        tax = f"{sub.tax.percent.normalize():f}%{' included' if sub.tax.inclusive and sub.tax.percent else ''}"
    codes = " and ".join(sorted(discount.code for discount in sub.discounts)) or "none"
    return Pricing(items, tax, codes, sub.scheduled.items if sub.scheduled else None)


class SourceFindings(NamedTuple):
    differences: tuple[Difference, ...] = ()
    warnings: tuple[Difference, ...] = ()


class SourceSnapshot:
    """The ledger's record of stops, and the export if there is one."""

    def __init__(self, ledger: Ledger, expect_stopped: bool) -> None:
        self.rows: dict[str, AtSource] = {}
        self.given = False
        self._expect_stopped = expect_stopped
        # Where `stripe stop` has done the stopping, any other cancellation is a customer's.
        self._stopped_by_hand = expect_stopped and not ledger.count_stopped()
        self._stop_runs = ledger.last_runs(STOP_STEP)
        self._seen_run = 0  # the latest `stripe stop` whose work the export shows

    def read(self, source: SubscriptionSource, advance: Callable[[int], None]) -> None:
        self.given = True
        for account in source.accounts():
            for sub in account.subscriptions:
                key = fold(sub.id)
                if sub.status != Status.UNKNOWN:
                    self.rows[key] = AtSource.of(sub)
                    if sub.will_not_renew:
                        self._seen_run = max(self._seen_run, self._stop_runs.get(key, 0))
                advance(len(sub.rows))

    def is_stopped(self, entry: Entry) -> str:
        """Why the source will not bill a subscription that was renewing when it was read; empty if it may."""
        row, sub = self.rows.get(fold(entry.id)), entry.subscription
        if row and row.ends:
            was_renewing = sub and not sub.will_not_renew
            return row.ending if was_renewing or row.stopped_by_us or entry.stop else ""
        return "it was stopped at Stripe" if entry.stop == Stop.STOPPED and not self._restarted(entry) else ""

    def customer_left(self, entry: Entry) -> bool:
        """It was imported as renewing, and the source shows a cancellation that is not the cutover's."""
        row, spec = self.rows.get(fold(entry.id)), entry.spec
        if not (row and row.ends and spec and spec.terms.totals):
            return False
        cut_short = row.status in OVER and row.ends_at and row.ends_at <= spec.renews_at - _MINUTE
        return bool(cut_short) or not (row.stopped_by_us or entry.stop or self._stopped_by_hand)

    def about(self, entry: Entry, *, unibee_bills: bool) -> SourceFindings:
        """For a subscription that is live in UniBee."""
        assert entry.subscription and entry.spec
        row = self.rows.get(fold(entry.id))
        if row is None:
            held = [reason for reason in entry.reasons if reason.code == Code.CHANGED_AT_SOURCE]
            changes = tuple(Kind.CHANGED_AT_SOURCE.between("no change", f"that {reason.message}") for reason in held)
            return self._double(changes, _UNSTOPPED if unibee_bills and entry.stop != Stop.STOPPED else None)
        renews_at = entry.spec.renews_at
        if unibee_bills and row.period_end and row.period_end >= renews_at + _MINUTE and _has_renewed(row, renews_at):
            billed = f"the source has renewed it until {dates.show(row.period_end)}"
            return SourceFindings((Kind.DOUBLE_BILLING.between(f"{_ONE_BILLER} from {dates.show(renews_at)}", billed),))
        if unibee_bills and self.customer_left(entry):
            return SourceFindings((Kind.CANCELLED_AT_SOURCE.between("UniBee to end it too", row.ending),))
        changes = () if row.status in OVER else tuple(_changes(entry, row))
        if row.ends or not unibee_bills:
            return SourceFindings(changes)
        if self._restarted(entry):
            return SourceFindings((_RESTARTED, *changes))
        return self._double(changes, MAYBE_STALE if entry.stop == Stop.STOPPED else _STILL_RENEWS)

    def _double(self, changes: tuple[Difference, ...], double: Difference | None) -> SourceFindings:
        if double is None:
            return SourceFindings(changes)
        return SourceFindings((double, *changes)) if self._expect_stopped else SourceFindings(changes, (double,))

    def _restarted(self, entry: Entry) -> bool:
        """The export renews it, and shows the work of the same `stripe stop` or a later one, so it is not stale."""
        key = fold(entry.id)
        row, run = self.rows.get(key), self._stop_runs.get(key)
        return bool(row and not row.ends and entry.stop == Stop.STOPPED and run and run <= self._seen_run)


def _has_renewed(row: AtSource, renews_at: datetime) -> bool:
    """A trial that was made longer moves the period's end without a bill."""
    return row.status != Status.TRIALING and not (row.status in OVER and row.ends_at and row.ends_at <= renews_at)


def _changes(entry: Entry, now: AtSource) -> Iterator[Difference]:
    assert entry.subscription and entry.spec
    then, spec = AtSource.of(entry.subscription), entry.spec
    pairs: list[tuple[str, object, object]] = [("customer", fold(then.customer_id), fold(now.customer_id))]
    if now.status not in LIVE:
        pairs.append(("status", then.status, now.status))
    if now.period_end and not dates.same_minute(now.period_end, spec.renews_at):
        pairs.append(("a period end on", dates.show(spec.renews_at), dates.show(now.period_end)))
    if spec.terms.ends:
        pairs.append(("it", "set to end", "set to end" if now.ends else "set to renew"))
    elif now.ends_at and not now.ends:
        pairs.append(("an end on", "no date", dates.show(now.ends_at)))
    if then.pricing and now.pricing and not spec.terms.ends:
        pairs += _pricing_pairs(then.pricing, now.pricing)
        pairs.append(("card", then.card or None, now.card or None))
        currency = spec.terms.currency
        if now.credit is not None:
            pairs.append(("credit of", money.show(then.credit or 0, currency), money.show(now.credit, currency)))
    for what, was, has in pairs:
        if was is not None and has is not None and was != has:
            yield Kind.CHANGED_AT_SOURCE.between(f"{what} {was}".lstrip(), f"{has} at the source")


def _pricing_pairs(then: Pricing, now: Pricing) -> list[tuple[str, object, object]]:
    priced = all(item.price.amount is not None for item in (*then.items, *now.items))
    pairs: list[tuple[str, object, object]] = [
        ("", _named(then.items, priced), _named(now.items, priced)),
        ("tax of", then.tax, now.tax),
        ("discount", then.discounts, now.discounts),
    ]
    if now.next_items:
        pairs.append(("next", _named(then.next_items or then.items, False), _named(now.next_items, False)))
    return pairs


@lru_cache(8192)
def _named(items: tuple[Item, ...], priced: bool) -> str:
    return " and ".join(
        sorted(
            f"{quantity} x {price.id}" + (f" at {money.show(price.amount or 0, price.currency)}" if priced else "")
            for price, quantity in items
        )
    )
