"""How a subscription is to be imported: its billing terms in UniBee, its dates, and the names of its steps."""

from datetime import datetime, timedelta
from enum import StrEnum
from typing import NamedTuple

from migrate.model.records import Interval, Unit
from migrate.model.unibee_state import DiscountCode, Lines


class Step(StrEnum):
    """The names that the ledger stores. `migrate.steps` says what each does, and in which order they run."""

    IMPORT = "import"
    END = "end"
    RESET = "reset"
    SWITCH = "switch"
    SCHEDULE = "schedule"
    RESTORE = "restore"
    CREDIT = "credit"
    CARD = "card"
    DETAILS = "details"
    HISTORY = "history"
    KEEP_FREE = "keep_free"


EARLY_INVOICE_MAIL = "renewal invoice"


class PlanRef(NamedTuple):
    external_id: str
    id: int | None = None  # None until UniBee has been read and has the plan


class PlanLine(NamedTuple):
    plan: PlanRef
    quantity: int


class Rebate(NamedTuple):
    """A discount as UniBee will hold it. Without a code it travels in the import itself, as the cloud allows."""

    code: str
    percent: int = 0  # 100 is 1%
    amount: int = 0
    renewals: int | None = None  # None is for ever

    @property
    def uses(self) -> int:
        """UniBee's cycleLimit. The switch that attaches a code uses it once."""
        return 0 if self.renewals is None else self.renewals + bool(self.code)

    def same_terms(self, code: DiscountCode, currency: str) -> bool:
        same_currency = not self.amount or code.currency == currency
        return (code.percent, code.amount, code.uses) == (self.percent, self.amount, self.uses) and same_currency


class BillingTerms(NamedTuple):
    """How a subscription will bill in UniBee. Subscriptions on equal terms share one of these."""

    main: PlanLine
    product: str
    currency: str
    interval: Interval | None  # of the renewals to come
    steps: tuple[Step, ...]
    import_total: int | None
    totals: tuple[int, ...]  # UniBee's invoice at each renewal, the last repeating; empty if it ends or has no price
    recurring: int = 0  # what the card pays at a renewal as it stands, before credit
    subtotal: int = 0  # a renewal before discount, credit and tax
    tax_rate: int = 0  # 1000 is 10%
    twin: PlanRef | None = None
    rebate: Rebate | None = None
    pending: tuple[PlanLine, ...] = ()  # takes effect at the next renewal: the main plan, then add-ons
    credits: int = 0  # in UniBee's promo credit units
    plan_unit: Unit | None = None  # of the plan it is imported on, which decides how early UniBee invoices
    addons: tuple[PlanLine, ...] = ()  # attached at once, by the switch
    coupon_at_stripe: str = ""  # the customer's coupon, which Stripe takes off UniBee's charges
    first_charge: int | None = None  # what the card pays first, where that is not the invoice's total
    source_excess: int | None = 0  # how much more the source would charge first, as accepted; None if unknown

    @property
    def ends(self) -> bool:
        return Step.END in self.steps

    @property
    def free(self) -> bool:
        """It stays active on a plan priced 0, for which UniBee issues no invoice."""
        return Step.KEEP_FREE in self.steps

    @property
    def lines(self) -> Lines:
        """The plan and add-ons of the current period."""
        return _as_lines((self.main, *self.addons))

    @property
    def pending_lines(self) -> Lines:
        return _as_lines(self.pending)

    @property
    def next_charge(self) -> int | None:
        """What the card pays at the first renewal in UniBee. None if there is none, or its price is unknown."""
        return self.total(0) if self.first_charge is None else self.first_charge

    @property
    def next_charge_at_source(self) -> int | None:
        """What the source would have taken for that renewal. None if it is unknown."""
        charge = self.next_charge
        return None if charge is None or self.source_excess is None else max(0, charge + self.source_excess)

    def with_totals(self, invoices: tuple[int, ...], charges: tuple[int, ...]) -> "BillingTerms":
        """`charges` is what the card pays for each of the `invoices`."""
        return self._replace(totals=invoices, first_charge=None if charges[0] == invoices[0] else charges[0])

    def total(self, renewal: int) -> int | None:
        """UniBee's invoice at a renewal; the first after the import is number 0."""
        return self.totals[min(renewal, len(self.totals) - 1)] if self.totals else None


def _as_lines(planned: tuple[PlanLine, ...]) -> Lines:
    lines = [(line.plan.id or 0, line.quantity) for line in planned]
    return (*lines[:1], *sorted(lines[1:]))


class ImportSpec(NamedTuple):
    terms: BillingTerms
    period_start: datetime
    renews_at: datetime
    anchor: datetime
    country: str
    lead: timedelta  # how long before `renews_at` UniBee starts to invoice
    send_vat_number: bool = False
    customer_details: bool = True
    auto_charge: bool = True  # UniBee will have a card, or the like, to charge the renewals to
    may_be_debit: bool = False  # the source shows no card and cannot show a bank debit, so UniBee is asked for a card

    @property
    def deadline(self) -> datetime:
        return self.renews_at - self.lead
