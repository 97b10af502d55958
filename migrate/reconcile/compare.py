"""Compares one imported subscription, as UniBee shows it, with the spec that it was sent with."""

from collections.abc import Collection, Iterator
from datetime import datetime, timedelta
from typing import NamedTuple

from migrate.ledger.entries import Entry
from migrate.model import dates, money
from migrate.model.differences import Difference, Kind
from migrate.model.identity import fold
from migrate.model.import_spec import Step
from migrate.model.reasons import Code
from migrate.model.unibee_state import Catalogue, CustomerState, Invoice
from migrate.precheck import step_checks
from migrate.steps import HANDLERS, ImportGoal, StepContext, period_end
from migrate.steps.schedule import has_taken_effect
from migrate.unibee.client import ListedSubscription, UniBee
from migrate.unibee.replies import Refused

_VOID = ("draft", "cancelled")


class CompareContext(NamedTuple):
    """What every comparison shares."""

    unibee: UniBee
    catalogue: Catalogue
    incomplete: Collection[str]
    quick: bool


class Comparison:
    def __init__(self, entry: Entry, row: ListedSubscription, context: CompareContext) -> None:
        assert entry.subscription and entry.spec
        self._entry, self._sub, self._spec, self._terms = entry, entry.subscription, entry.spec, entry.spec.terms
        self._remote, self._customer, self._latest = row
        self._unibee, self._catalogue, self._incomplete, self._quick = context
        self._now = self._unibee.now()
        self.renewed = self._count_renewals()
        self.overcharge = 0  # by how much the next bill exceeds the planned one

    def differences(self, *, customer_left: bool) -> list[Difference]:
        """`customer_left` says that they cancelled at the source after the import, so UniBee may end it too."""
        remote, terms = self._remote, self._terms
        if Step.HISTORY in terms.steps:
            return [Kind.STATUS.between("ended", remote.status)] if remote.live else []
        if customer_left and remote.ends:
            return []
        if not remote.live:
            return list(self._why_over())
        context = self._step_context()
        found = [*self._of_state(), *self._of_customer(), *self._of_lines(context)]
        if self._customer:
            found += (each for handler in HANDLERS.values() for each in handler.differences(context))
        if not (terms.ends or terms.free):
            found += (*self._of_anchor(), *self._of_renewals(), *self._of_next_bill())
        explained = terms.ends or self._has_time_to_pay() or any(each.kind == Kind.RENEWAL_UNPAID for each in found)
        if remote.id in self._incomplete and not explained:
            found.append(Kind.STATUS.between("active", "incomplete, which UniBee shows as active"))
        return found

    def _step_context(self) -> StepContext:
        remote = self._remote if self._remote.open_invoice else self._unibee.with_pending(self._remote)
        state = CustomerState(self._customer, (remote,))
        return StepContext(ImportGoal(self._sub, self._spec), state, self._catalogue, self.renewed)

    def _count_renewals(self) -> int:
        spec, interval = self._spec, self._terms.interval
        if interval is None or self._terms.ends or not (self._latest and self._latest.starts > spec.period_start):
            return 0
        # A period that moved on without an invoice has been edited, not renewed.
        limit = min(self._remote.period_end, self._latest.starts + timedelta(minutes=2))
        return dates.renewals_before(limit, spec.renews_at, spec.anchor.day, interval)

    def _date_of(self, renewal: int) -> datetime:
        spec, interval = self._spec, None if self._terms.ends else self._terms.interval
        return dates.renewal(spec.renews_at, spec.anchor.day, interval, renewal) if interval else spec.renews_at

    def _why_over(self) -> Iterator[Difference]:
        remote, latest, renews_at = self._remote, self._latest, self._spec.renews_at
        if self._terms.ends:
            if remote.ended_at and remote.ended_at < renews_at and not dates.same_minute(remote.ended_at, renews_at):
                yield Kind.STATUS.between(
                    f"active until {dates.show(renews_at)}", f"{remote.status} on {dates.show(remote.ended_at)}"
                )
        elif remote.status == "expired" and latest and latest.is_renewal and latest.status != "paid":
            yield self._unpaid(self.renewed, "not paid, so UniBee let it expire")
        else:
            yield Kind.STATUS.between("active", remote.status)

    def _of_state(self) -> Iterator[Difference]:
        remote, spec, terms = self._remote, self._spec, self._terms
        if remote.status != "active":
            yield Kind.STATUS.between("active", remote.status)
        if not remote.has_invoice:
            yield Kind.HALF_IMPORTED.between("the import's own invoice", "none")
        if terms.currency and remote.currency.upper() != terms.currency:
            yield Kind.CURRENCY.between(terms.currency, remote.currency)
        end = self._date_of(self.renewed)
        # An adopted subscription's start was never ours, and a switched one's is compared by that step.
        start_is_ours = self._entry.created and not (self.renewed or remote.switched)
        if not dates.same_minute(period_end(terms, remote), end):
            yield Kind.PERIOD.between(f"an end on {dates.show(end)}", dates.show(remote.period_end))
        elif start_is_ours and not dates.same_minute(remote.period_start, spec.period_start):
            yield Kind.PERIOD.between(f"a start on {dates.show(spec.period_start)}", dates.show(remote.period_start))

    def _of_customer(self) -> Iterator[Difference]:
        source, customer = self._sub.customer, self._customer
        email_kept = any(warning.code == Code.KEPT_IN_UNIBEE for warning in self._entry.warnings)
        if customer is None:
            yield Kind.CUSTOMER.between(source.id or source.email, "no customer")
        elif source.id and fold(source.id) != fold(customer.external_id):
            yield Kind.CUSTOMER.between(source.id, customer.external_id or customer.email)
        elif fold(source.email) != fold(customer.email) and not email_kept:
            yield Kind.CUSTOMER.between(source.email, customer.email)
        elif customer.frozen:
            yield Kind.CUSTOMER.between("an active customer", "a suspended one")

    def _of_lines(self, context: StepContext) -> Iterator[Difference]:
        lines, wanted = (
            self._remote.lines,
            self._terms.pending_lines if has_taken_effect(context) else self._terms.lines,
        )
        (plan, quantity), (actual_plan, actual_quantity) = wanted[0], lines[0]
        if plan != actual_plan:
            yield Kind.PLAN.between(context.plan_name(plan), context.plan_name(actual_plan))
        if quantity != actual_quantity:
            yield Kind.QUANTITY.between(quantity, actual_quantity)
        if wanted[1:] != lines[1:]:
            yield Kind.ADDONS.between(context.named(wanted[1:]), context.named(lines[1:]))

    def _of_anchor(self) -> Iterator[Difference]:
        planned, actual = self._spec.anchor.day, self._remote.anchor.day
        if not self.renewed and dates.by_month(self._terms.interval) and actual != planned:
            yield Kind.ANCHOR.between(f"day {planned}", f"day {actual}")

    def _of_renewals(self) -> Iterator[Difference]:
        """Each renewal that has come was paid, for the planned amount."""
        invoices = self._issued()
        for number in range(self.renewed):
            start = self._date_of(number)
            theirs = [invoice for invoice in invoices if dates.same_minute(invoice.starts, start)]
            paid = [invoice for invoice in theirs if invoice.status == "paid"]
            if not paid:
                yield self._unpaid(number, f"an invoice that is {theirs[0].status}" if theirs else "no invoice")
            elif len(paid) > 1:
                yield Kind.RENEWAL_DIFFERS.between(f"one invoice on {dates.show(start)}", f"{len(paid)}, all paid")
            elif wrong := step_checks.wrong_bill(self._spec, number, paid[0]):
                yield Kind.RENEWAL_DIFFERS.between(f"{wrong[0]} for the renewal of {start:%Y-%m-%d}", wrong[1])
        remote, coming = self._remote, self._coming()
        overdue = self._now > max(remote.period_end, self._date_of(self.renewed)) and not remote.ends
        if self._has_time_to_pay():
            return
        if coming and coming.status != "paid" and (overdue or remote.id in self._incomplete):
            yield self._unpaid(self.renewed, f"an invoice that is {coming.status}")
        elif overdue and not coming:
            yield self._unpaid(self.renewed, "no invoice")

    def _has_time_to_pay(self) -> bool:
        """The coming invoice is open, and not yet due by the payment terms that the customer had at the source."""
        days, coming = self._sub.payment.days_until_due, self._coming()
        return bool(days and coming and coming.status == "open" and self._now < coming.starts + timedelta(days=days))

    def _issued(self) -> list[Invoice]:
        latest = self._latest
        if not self.renewed or latest is None:
            return []
        if self.renewed == 1 and latest.is_renewal and dates.same_minute(latest.starts, self._spec.renews_at):
            return [latest]
        return [invoice for invoice in self._unibee.invoices(self._remote) if invoice.is_renewal]

    def _coming(self) -> Invoice | None:
        """The invoice for the next period, which UniBee issues days ahead."""
        latest = self._latest
        return latest if latest and latest.starts >= self._remote.period_end and latest.status not in _VOID else None

    def _unpaid(self, number: int, actual: str) -> Difference:
        amount = money.show(self._terms.total(number) or 0, self._terms.currency)
        return Kind.RENEWAL_UNPAID.between(f"{amount} paid by {dates.show(self._date_of(number))}", actual)

    def _of_next_bill(self) -> Iterator[Difference]:
        """An issued invoice has spent its credit and its use of a discount, so a preview would no longer show it."""
        invoice = self._coming()
        if invoice is None and (self._quick or self._remote.ends):
            return
        try:
            invoice = invoice or self._unibee.next_invoice(self._remote.id)
        except Refused as refusal:
            yield Kind.NEXT_INVOICE.between("a preview", f"UniBee refuses one: {refusal}")
            return
        if wrong := step_checks.wrong_bill(self._spec, self.renewed, invoice):
            if invoice.currency == self._terms.currency:
                self.overcharge = invoice.total - (self._terms.total(self.renewed) or 0)
            yield self._kind_of_wrong(invoice).between(*wrong)

    def _kind_of_wrong(self, invoice: Invoice) -> Kind:
        """UniBee can reissue a lapsed invoice before the first one has given back its credit or its use of a code."""
        terms = self._terms
        if invoice.status == "paid":
            return Kind.RENEWAL_DIFFERS
        lost = (terms.credits and not invoice.credit) or (
            terms.rebate and self._remote.discount and not invoice.discount
        )
        reissued = invoice.status == "open" and terms.interval and terms.interval.unit == "year"
        return Kind.REISSUED if reissued and lost and self.overcharge > 0 else Kind.NEXT_INVOICE
