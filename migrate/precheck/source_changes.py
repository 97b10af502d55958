"""Compares a subscription as it was imported with a later read of its source, field by field.

This is the one answer to "what has changed?": `run`, `reconcile`, `stripe stop`, `stripe sync` and `undo` all ask it.
The two reads may come from different formats, such as a dashboard CSV and the API. A term that only the later read
shows is a change, because UniBee was not given it. A term that only the import showed is reported as unknown.
"""

import json
from collections.abc import Callable, Iterator, Mapping
from datetime import datetime, timedelta
from decimal import Decimal
from typing import Any

from migrate.model import dates, money
from migrate.model.changes import CARD, ENDING, PERIOD_END, Change, ChangeKind
from migrate.model.identity import fold
from migrate.model.import_spec import ImportSpec
from migrate.model.reasons import Code
from migrate.model.records import (
    LIVE,
    OVER,
    Discount,
    Item,
    Status,
    Subscription,
    Tax,
    balance_stays_at_stripe,
    card_of,
    charged_at_stripe,
    gateway_of,
)
from migrate.precheck.record_fields import FIELD_USES, Use

RENEWS, ENDS_WITH_PERIOD, NOT_SHOWN = "renews", "ends with its period", "not shown"

# Problems that say a row cannot be read. Any other problem, such as two rows that disagree, counts as a changed term.
_FILE_FAULTS = frozenset({Code.BAD_VALUE, Code.MISSING_VALUE, Code.MALFORMED_ROW, Code.INTERVAL_UNKNOWN})

_MINUTE = timedelta(minutes=1)
_AFTER_PLACE = Subscription._fields.index("rows") + 1
_RENEWALS_COMPARED = 48  # enough to meet every length of month


def source_changes(
    imported: Subscription, spec: ImportSpec, fresh: Subscription, *, stopped: bool = False
) -> tuple[Change, ...]:
    """What `fresh` says differently from `imported`, which went into UniBee as `spec`. Empty if nothing.

    `stopped` says that the subscription is known to have been stopped for the cutover, so that ending with its period
    is expected. A read that shows the mark of `migrate stripe stop` needs no such hint.
    """
    if imported[_AFTER_PLACE:] == fresh[_AFTER_PLACE:]:
        return ()
    return tuple(dict.fromkeys(_SourceComparison(imported, spec, fresh, stopped).changes()))


def without_only_card(
    changes: tuple[Change, ...], imported: Subscription, list_cards: Callable[[], list[str]]
) -> tuple[Change, ...]:
    """Leaves out a card that the import did not name, if it is the customer's only one.

    UniBee charges a bound customer's first card where it was given none. `list_cards` is called only in that case.
    """
    if not charged_at_stripe(imported.payment) or card_of(imported.payment):
        return changes
    return tuple(change for change in changes if change.field != CARD or list_cards() != [change.new])


def is_table_row(sub: Subscription) -> bool:
    """Whether it was read from a table, which may lack any column. An API's object shows all of its terms."""
    return bool(sub.rows and sub.rows[0].header)


def ends_with_period(sub: Subscription) -> bool:
    """Whether it ends, or has ended, exactly with its period, as a stop for the cutover makes it."""
    return sub.will_not_renew and _end_of(sub, next_renewal(sub), is_stop=False) == ENDS_WITH_PERIOD


def next_renewal(sub: Subscription) -> datetime | None:
    return sub.trial_end if sub.status == Status.TRIALING and sub.trial_end else sub.period_end


class _SourceComparison:
    def __init__(self, imported: Subscription, spec: ImportSpec, fresh: Subscription, stopped: bool) -> None:
        self._old, self._new = _without_short_pause(imported), _without_short_pause(fresh)
        self._spec, self._stopped = spec, stopped
        self._unreadable = any(problem.code in _FILE_FAULTS for problem in fresh.problems)
        self._may_omit = self._unreadable or is_table_row(fresh)

    def changes(self) -> Iterator[Change]:
        old, new = self._old, self._new
        if new.status == Status.UNKNOWN:
            yield from self._problems()
            return
        yield from self._ending()
        if new.status in OVER and self._spec.terms.ends:
            return
        yield from self._status_and_period()
        if new.status in OVER:
            # An ended subscription no longer shows its tax, discounts or card, and UniBee's invoices spend its balance.
            yield from self._items() if new.items and old.status not in OVER else ()
            return
        never_billed = self._spec.terms.ends and new.will_not_renew
        for change in self._terms():
            yield change._replace(kind=ChangeKind.DETAIL) if never_billed else change

    def _terms(self) -> Iterator[Change]:
        yield from self._items()
        yield from self._tax()
        yield from self._discounts("discount", self._old.discounts, self._new.discounts)
        yield from self._payment()
        yield from self._customer()
        yield from self._renewal_day()
        yield from self._listed_fields("", self._old, self._new)
        yield from self._phases()
        yield from self._totals()
        yield from self._problems()

    def _change(self, field: str, old: str, new: str, *, blank: bool = False) -> Iterator[Change]:
        """`blank` says that the new value is what a reader gives where its file says nothing."""
        if old != new:
            unknown = blank and self._may_omit
            yield Change(field, old, NOT_SHOWN, ChangeKind.UNKNOWN) if unknown else Change(field, old, new)

    def _listed_fields(self, prefix: str, old: Any, new: Any) -> Iterator[Change]:
        """The fields of two records of one type that need no rule of their own."""
        uses = FIELD_USES[type(old)]
        for name, was, now in zip(old._fields, old, new, strict=True):
            if was == now or (use := uses.get(name, Use.TERM)) in (Use.OWN_RULE, Use.IGNORED):
                continue
            field, blank = prefix + name.replace("_", " "), now == old._field_defaults.get(name)
            if use != Use.DETAIL:
                yield from self._change(field, _shown(was), _shown(now), blank=blank and use == Use.OPTIONAL_TERM)
            elif not blank and _shown(was) != _shown(now):
                yield Change(field, _shown(was), _shown(now), ChangeKind.DETAIL)

    def _ending(self) -> Iterator[Change]:
        old, new, ends = self._old, self._new, self._spec.terms.ends
        if old.status in OVER or (ends and new.status in OVER and not self._period_moved()):
            return
        is_stop = (new.stopped_by_us or (self._stopped and not ends)) and not new.cancelled_after_stop
        # Some exports cut the period of a cancelled subscription short, which would hide that it ended early.
        period_end = next_renewal(old if new.status in OVER and not new.stopped_by_us else new)
        was = _end_of(old, next_renewal(old), is_stop=not ends)
        yield from self._change(ENDING, was, _end_of(new, period_end, is_stop=is_stop))

    def _period_moved(self) -> bool:
        was, now = next_renewal(self._old), next_renewal(self._new)
        return bool(was and now and not dates.same_minute(was, now))

    def _status_and_period(self) -> Iterator[Change]:
        old, new = self._old, self._new
        if old.status != new.status and new.status not in OVER and not {old.status, new.status} <= LIVE:
            was, now = old.source_status or old.status, new.source_status or new.status
            # Stripe calls a subscription active while its collection is paused.
            yield Change("status", was, new.status if now == was else now)
        if self._period_moved() and not (old.status in OVER and new.status in OVER):
            yield Change(PERIOD_END, _shown(next_renewal(old)), _shown(next_renewal(new)))

    def _renewal_day(self) -> Iterator[Change]:
        """A table seldom states the anchor, so a stated one is compared by the renewals that follow from it."""
        old, new, spec = self._old, self._new, self._spec
        interval = spec.terms.interval
        if new.anchor is None or self._period_moved():
            return
        if old.anchor and dates.same_minute(old.anchor, new.anchor):
            return
        restarts = new.status == Status.TRIALING and new.period_start and new.anchor <= new.period_start
        if restarts or new.scheduled or interval is None or new.anchor.day == spec.anchor.day:
            return
        if any(
            dates.renewal(spec.renews_at, new.anchor.day, interval, number)
            != dates.renewal(spec.renews_at, spec.anchor.day, interval, number)
            for number in range(_RENEWALS_COMPARED)
        ):
            yield Change("renewal day", str(spec.anchor.day), str(new.anchor.day))

    def _items(self) -> Iterator[Change]:
        if self._old.items == self._new.items:
            return
        old, new = (sorted(sub.items, key=lambda item: item.price.id) for sub in (self._old, self._new))
        unnamed = len(old) == len(new) == 1 and not (old[0].price.id and new[0].price.id)  # so only its terms count
        if not unnamed and [item.price.id for item in old] != [item.price.id for item in new]:
            yield from self._change("items", _shown(tuple(old)), _shown(tuple(new)), blank=not new)
            return
        for was, now in zip(old, new, strict=True):
            of_item = f"{was.price.id} " if len(old) > 1 else ""
            unread = self._unreadable and now.quantity == 1
            yield from self._change(f"{of_item}quantity", str(was.quantity), str(now.quantity), blank=unread)
            yield from self._amount(of_item, was, now)
            yield from self._listed_fields(of_item, was.price, now.price)
            yield from self._listed_fields(of_item, was, now)

    def _amount(self, prefix: str, was: Item, now: Item) -> Iterator[Change]:
        may_be_for_all_units = any(warning.code == Code.AMOUNT_UNCONFIRMED for warning in self._new.warnings)
        if was.price.amount and may_be_for_all_units and now.price.amount == was.price.amount * now.quantity:
            return
        if was.price.amount != now.price.amount:
            yield from self._change(f"{prefix}price", _price_of(was), _price_of(now), blank=now.price.amount is None)

    def _tax(self) -> Iterator[Change]:
        old, new = self._old.tax, self._new.tax
        if new is None:
            yield from [Change("tax", _tax_of(old), NOT_SHOWN, ChangeKind.UNKNOWN)] if old else ()
        elif new.automatic and self._new.source_invoice and self._new.source_invoice.at:
            return  # the source's preview has the tax that it works out, and `_totals` compares that
        elif new.automatic and old and old.automatic:
            yield from self._change("tax", _tax_of(old), _tax_of(new))
            yield from self._place_of_tax()
        elif new.automatic:
            yield Change("tax", _tax_of(old or Tax()), _tax_of(new), ChangeKind.UNKNOWN)
        else:
            if old and old.automatic:  # it was imported at the rate of UniBee's VAT gateway
                old = Tax(Decimal(self._spec.terms.tax_rate) / 100, old.inclusive)
            unread = self._unreadable and not new.percent
            yield from self._change("tax", _tax_of(old or Tax()), _tax_of(new), blank=unread)
            yield from self._listed_fields("tax ", old or Tax(), new)

    def _place_of_tax(self) -> Iterator[Change]:
        """Where neither read has the rate, these decide it."""
        old, new = self._old.customer, self._new.customer
        yield from self._change("country", _shown(old.country), _shown(new.country or old.country))
        yield from self._change("vat number", _shown(old.vat_number), _shown(new.vat_number), blank=not new.vat_number)

    def _discounts(
        self, field: str, old: tuple[Discount, ...], new: tuple[Discount, ...], *, optional: bool = False
    ) -> Iterator[Change]:
        """One that runs out before the next renewal is left out, since the source drops it when its time is up."""
        renews_at = self._spec.renews_at
        old, new = (tuple(each for each in side if not each.ends_at or each.ends_at > renews_at) for side in (old, new))
        was, now = (" and ".join(each.code or _shown(each) for each in side) or "none" for side in (old, new))
        if was != now:
            yield from self._change(field, was, now, blank=not new and (optional or self._unreadable))
            return
        for before, after in zip(old, new, strict=True):
            yield from self._listed_fields(f"{field} ", before, after)

    def _payment(self) -> Iterator[Change]:
        old, new = self._old.payment, self._new.payment
        if old.gateway != new.gateway == "stripe" and old.stripe_customer and not new.stripe_method:
            # It was moved with `--default gateway`, which this read lacks. Binding it could debit a bank account.
            yield from self._change("gateway", old.gateway, new.gateway, blank=True) if self._may_omit else ()
            new = new._replace(gateway=old.gateway, bank_debit=old.bank_debit)
        yield from self._listed_fields("", old, new)
        if gateway_of(old) == gateway_of(new):
            yield from self._change(CARD, _shown(card_of(old)), _shown(card_of(new)), blank=not card_of(new))

    def _customer(self) -> Iterator[Change]:
        old, new = self._old.customer, self._new.customer
        if old == new:
            return
        if fold(old.id or old.email) != fold(new.id if old.id else new.email):
            yield from self._change("customer", old.id or old.email, new.id or new.email, blank=not new.id)
        coupons = [(each.coupon,) if each.coupon else () for each in (old, new)]
        yield from self._discounts("customer's coupon", *coupons, optional=True)
        if (old.credit, old.credit_currency) != (new.credit, new.credit_currency) and not self._balance_follows():
            shown = (money.show(each.credit, each.credit_currency) if each.credit else "none" for each in (old, new))
            yield from self._change("credit", *shown)
        yield from self._listed_fields("", old, new)

    def _balance_follows(self) -> bool:
        """Stripe applies a customer's balance to UniBee's invoices too, whatever it has become by then.

        An invoice of 0 never reaches Stripe, though, so it collects no debt.
        """
        terms = self._spec.terms
        uncollected = self._new.customer.credit < 0 and terms.total(0) == 0
        return balance_stays_at_stripe(self._new) and not (terms.credits or uncollected)

    def _phases(self) -> Iterator[Change]:
        """A phase that only brings the scheduled items is compared as `scheduled`."""
        was, now = (
            tuple(
                phase
                for phase in sub.phases
                if not (sub.scheduled and phase.at == sub.scheduled.at and phase.changes == ("items",))
            )
            for sub in (self._old, self._new)
        )
        yield from self._change("schedule", _shown(was), _shown(now), blank=not now)

    def _totals(self) -> Iterator[Change]:
        """The source's own figure for the next bill, which shows a change in terms that the records do not hold."""
        old, new, terms = self._old, self._new, self._spec.terms
        pairs = [(old.stated_total, new.stated_total)]
        if new.source_invoice and new.source_invoice.at:
            planned = old.source_invoice.total if old.source_invoice and old.source_invoice.at else terms.recurring
            pairs.append((planned, new.source_invoice.total))
        for was, now in pairs:
            if was is not None and now is not None and was != now:
                yield Change("next bill", money.show(was, terms.currency), money.show(now, terms.currency))

    def _problems(self) -> Iterator[Change]:
        for code, message in self._new.problems:
            kind = ChangeKind.UNKNOWN if code in _FILE_FAULTS else ChangeKind.TERMS
            yield Change("row" if code in _FILE_FAULTS else "terms", "as imported", message, kind)
        accepted = {doubt.code for doubt in self._old.doubts}
        for code, message in () if self._new.source_invoice else self._new.doubts:
            if code not in accepted:
                yield Change("terms", "as imported", message, ChangeKind.UNKNOWN)


def _without_short_pause(sub: Subscription) -> Subscription:
    """A pause that is over before the next renewal skips no bill, so it is no change when it runs out."""
    pause = sub.pause
    short = pause and pause.kind == "skip" and pause.until and sub.period_end and pause.until < sub.period_end
    return sub._replace(status=Status.ACTIVE, pause=None) if short and sub.source_status == "active" else sub


def _end_of(sub: Subscription, period_end: datetime | None, *, is_stop: bool) -> str:
    """`is_stop` says that an end with the period is the cutover's, so the subscription goes on in UniBee."""
    early = sub.ends_at and period_end and sub.ends_at <= period_end - _MINUTE
    if sub.ends_at and (early or not sub.will_not_renew):
        return f"ends on {dates.show(sub.ends_at)}"
    return ENDS_WITH_PERIOD if sub.will_not_renew and not is_stop else RENEWS


def _price_of(item: Item) -> str:
    amount, currency = item.price.amount, item.price.currency
    return "no amount" if amount is None else money.show(amount, currency)


def _tax_of(tax: Tax) -> str:
    rate = "automatic" if tax.automatic else f"{tax.percent.normalize():f}%"
    return f"{rate}, included" if tax.inclusive and (tax.percent or tax.automatic) else rate


def _shown(value: Any) -> str:
    """Text for a person, which is equal for equal values from any format: times to the minute, items by their terms."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if value in (None, "", ()):
        return "none"
    if isinstance(value, datetime):
        return dates.show(value)
    if isinstance(value, Decimal):
        return f"{value.normalize():f}"
    if isinstance(value, Item):
        return f"{value.quantity} x {value.price.id} at {_price_of(value)}"
    if isinstance(value, Tax):
        return _tax_of(value)
    if isinstance(value, Mapping):
        return json.dumps(value, sort_keys=True, default=str, ensure_ascii=False)
    if type(value) is tuple:
        return " and ".join(map(_shown, value))
    if isinstance(value, tuple) and type(value).__str__ is object.__str__:
        parts = value._asdict().items()  # type: ignore[attr-defined]
        return ", ".join(f"{name.replace('_', ' ')} {_shown(part)}" for name, part in parts if part)
    return str(value)
