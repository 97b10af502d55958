"""Runs one import from start to end: decides every row, asks for confirmation, and uploads.

The ledger, the uploader and the reports are imported where they are used. An offline dry run needs none of them, and
their libraries would add half a second to it.
"""

from collections.abc import Callable, Collection
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING

from migrate.importer.precheck_pass import PrecheckPass, Review
from migrate.model import dates
from migrate.model.decisions import Choices, Outcome
from migrate.model.errors import InputError, MigrateError
from migrate.model.records import Reason
from migrate.model.unibee_state import Catalogue, Edition
from migrate.reports.run_summary import RunSummary
from migrate.reports.unibee_differences import differences_from_stripe
from migrate.sources.protocol import SubscriptionSource
from migrate.system.progress import Progress

if TYPE_CHECKING:
    from migrate.importer.uploader import Listener
    from migrate.ledger.entries import Entry
    from migrate.ledger.ledger import Ledger
    from migrate.unibee.client import UniBee

SETTLE_S = 30.0
_TOLERATED_SKEW = timedelta(minutes=2)
_OFFLINE = (
    "UniBee was not read, so its plans, gateways, VAT and customers are unchecked: add --url. It is taken to be {}."
)


@dataclass
class Migration:
    choices: Choices = field(default_factory=Choices)
    only: Collection[str] = ()
    limit: int | None = None
    as_of: datetime | None = None
    report_path: str | None = None
    plan_path: str | None = None  # for a dry run's HTML page
    settle_s: float = SETTLE_S
    progress: Progress = field(default_factory=Progress)
    # Sees what will be sent and how many rows that is, and raises to call it off.
    confirm: Callable[[RunSummary, int], None] = lambda summary, count: None
    review: Review | None = None
    # Works through the ledger's queue in place of the plain upload, and tells the listener what became of each row.
    send: "Callable[[Catalogue, Listener], None] | None" = None

    def dry_run_offline(self, source: SubscriptionSource, edition: Edition | None) -> RunSummary:
        _check_has_subscriptions(source)
        catalogue = Catalogue(edition=edition or Edition.SELF_HOSTED)
        with ExitStack() as stack:
            precheck = self._precheck(stack, source, catalogue, self.as_of or datetime.now(UTC))
            summary = precheck.run()
            summary.dry_run = True
            summary.notices.append(_OFFLINE.format(f"{catalogue.edition}, without a VAT gateway"))
            return _reported(summary, precheck)

    def run(self, source: SubscriptionSource, unibee: "UniBee", ledger_path: Path, *, dry_run: bool) -> RunSummary:
        from migrate.ledger.ledger import Ledger

        _check_has_subscriptions(source)
        with ExitStack() as stack:
            if not dry_run:
                return self.carry_out(source, unibee, stack.enter_context(Ledger(ledger_path, write=True, create=True)))
            ledger = stack.enter_context(Ledger(ledger_path)) if Ledger.exists(ledger_path) else None
            return self.predict(source, unibee, ledger)

    def predict(self, source: SubscriptionSource, unibee: "UniBee", ledger: "Ledger | None") -> RunSummary:
        """The dry run against a UniBee. It writes to neither UniBee nor the ledger."""
        with ExitStack() as stack:
            precheck = self._precheck_against(stack, source, unibee, ledger, self.as_of or unibee.now())
            summary = _described(precheck.run(), unibee, precheck.catalogue)
            summary.dry_run = True
            if summary.steps_to_send:
                settings = unibee.merchant_settings()
                summary.differences_from_stripe = differences_from_stripe(summary, precheck.catalogue, settings)
            return _reported(summary, precheck)

    def carry_out(
        self, source: SubscriptionSource, unibee: "UniBee", ledger: "Ledger", command: str = "run"
    ) -> RunSummary:
        self.check_clock(unibee)
        with ExitStack() as stack:
            precheck = self._precheck_against(stack, source, unibee, ledger, unibee.now())
            precheck.record = True
            with ledger.transaction():  # so that a run that is called off leaves the ledger as it was
                ledger.bind(*unibee.merchant)
                ledger.start_run(f"{command} --only" if self.only else command, self.choices, unibee.edition)
                if command == "run" and not self.only:
                    ledger.forget_nameless()
                summary = _described(precheck.run(), unibee, precheck.catalogue)
                if self.limit is not None:
                    ledger.trim_queue(self.limit)
                if count := ledger.queued(1):
                    ledger.check_whole()
                    self.confirm(summary, count)
                if changed := source.changed():
                    raise InputError(f"{changed[0]} changed while it was being read, so nothing was sent. Run again.")
            if count:
                self._upload(unibee, ledger, precheck, summary)
            for name in source.changed():
                summary.input_changed = True
                summary.notices.insert(
                    0, f"{name} changed during the run, which went by what it held before. Run again."
                )
            return _reported(summary, precheck)

    def check_clock(self, unibee: "UniBee") -> None:
        if self.as_of and abs(self.as_of - unibee.now()) > timedelta(hours=1):
            raise InputError(
                f"A live run goes by UniBee's clock, which says {dates.show(unibee.now())}. Leave out --as-of."
            )

    def _upload(self, unibee: "UniBee", ledger: "Ledger", precheck: PrecheckPass, summary: RunSummary) -> None:
        from migrate.importer.uploader import Uploader

        def settled(entry: "Entry", outcome: Outcome, reasons: tuple[Reason, ...]) -> None:
            assert entry.spec
            summary.revise(entry.id, entry.position, entry.spec, outcome, reasons)
            if precheck.report:
                precheck.report.revise(entry.id, outcome, reasons)

        try:
            if self.send:
                self.send(precheck.catalogue, settled)
            else:
                rate = unibee.connection.throttle.rate
                self.progress.note(f"Sending at up to {rate:g} calls a second (--rate), soonest renewals first.")
                Uploader(unibee, precheck.catalogue, ledger, self.progress, settled, self.settle_s).upload()
        except MigrateError as error:
            summary.error = error
        summary.interrupted = self.progress.stop.is_set()

    def _precheck_against(
        self, stack: ExitStack, source: SubscriptionSource, unibee: "UniBee", ledger: "Ledger | None", now: datetime
    ) -> PrecheckPass:
        from migrate.importer.customer_lookup import CustomerLookup

        if ledger:
            ledger.check_target(unibee.merchant.url, unibee.merchant.id)
        expected = len(self.only) or max(1, source.rows - (ledger.count_done() if ledger else 0))
        precheck = self._precheck(stack, source, unibee.catalogue(), now)
        precheck.ledger, precheck.lookup = ledger, stack.enter_context(closing(CustomerLookup(unibee, expected)))
        return precheck

    def _precheck(
        self, stack: ExitStack, source: SubscriptionSource, catalogue: Catalogue, now: datetime
    ) -> PrecheckPass:
        precheck = PrecheckPass(source, catalogue, self.choices, now, self.progress, self.only, self.limit)
        precheck.review = self.review
        if self.report_path:
            from migrate.reports.row_report import RowReport

            precheck.report = stack.enter_context(closing(RowReport(self.report_path, now)))
        if self.plan_path:
            from migrate.reports.dry_run_page import DryRunPage

            plan = DryRunPage(self.plan_path, now, mail_allowed=self.choices.allow_customer_email)
            precheck.plan = stack.enter_context(closing(plan))
        return precheck


def _check_has_subscriptions(source: SubscriptionSource) -> None:
    if not source.rows:
        raise InputError("These files hold prices but no subscriptions. Add the subscriptions export.")


def _described(summary: RunSummary, unibee: "UniBee", catalogue: Catalogue) -> RunSummary:
    merchant, skew = unibee.merchant, unibee.connection.clock_offset
    vat = "with a VAT gateway" if catalogue.vat else "no VAT gateway"
    summary.target = f"{merchant.name or merchant.id} at {merchant.url} ({catalogue.edition}, {vat})"
    if abs(skew) > _TOLERATED_SKEW:
        here, there = dates.show(datetime.now(UTC)), dates.show(unibee.now())
        summary.notices.insert(0, f"This machine's clock says {here} and UniBee's {there}. UniBee's is used.")
    return summary


def _reported(summary: RunSummary, precheck: PrecheckPass) -> RunSummary:
    if precheck.report:
        precheck.report.write()
    if precheck.plan:
        precheck.plan.write(summary)
    return summary
