"""How a subscription is to be imported: its billing terms in UniBee, its dates, and the steps that get it there."""

from datetime import datetime, timedelta
from enum import StrEnum
from typing import NamedTuple

from migrate.model.records import Interval, Unit
from migrate.model.unibee_state import Lines


class Step(StrEnum):
    """In the order they run. The card comes late, so that a half-made subscription cannot charge a wrong amount."""

    IMPORT = "import"
    END = "end"
    SWITCH = "switch"
    SCHEDULE = "schedule"
    RESTORE = "restore"
    CREDIT = "credit"
    CARD = "card"
    DETAILS = "details"
    HISTORY = "history"


MAIL_BY_STEP = {Step.SWITCH: "subscription updated", Step.END: "cancellation notice"}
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


class BillingTerms(NamedTuple):
    """How a subscription will bill in UniBee. Subscriptions on equal terms share one of these."""

    main: PlanLine
    product: str
    currency: str
    interval: Interval | None  # of the renewals to come
    steps: tuple[Step, ...]
    import_total: int | None
    totals: tuple[int, ...]  # each renewal in turn, the last repeating; empty if it ends or the price is unknown
    recurring: int = 0  # a renewal as it stands, before credit
    subtotal: int = 0  # a renewal before discount, credit and tax
    tax_rate: int = 0  # 1000 is 10%
    twin: PlanRef | None = None
    rebate: Rebate | None = None
    pending: tuple[PlanLine, ...] = ()  # takes effect at the next renewal: the main plan, then add-ons
    credits: int = 0  # in UniBee's promo credit units
    plan_unit: Unit | None = None  # of the plan it is imported on, which decides how early UniBee invoices

    @property
    def ends(self) -> bool:
        return Step.END in self.steps

    @property
    def pending_lines(self) -> Lines:
        lines = [(line.plan.id or 0, line.quantity) for line in self.pending]
        return (*lines[:1], *sorted(lines[1:]))

    def total(self, renewal: int) -> int | None:
        """What the customer pays at a renewal; the first after the import is number 0."""
        return self.totals[min(renewal, len(self.totals) - 1)] if self.totals else None


class ImportSpec(NamedTuple):
    terms: BillingTerms
    period_start: datetime
    renews_at: datetime
    anchor: datetime
    country: str
    lead: timedelta  # how long before `renews_at` UniBee starts to invoice
    send_vat_number: bool = False
    customer_details: bool = True

    @property
    def deadline(self) -> datetime:
        return self.renews_at - self.lead
