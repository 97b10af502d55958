"""Imports one subscription: reads UniBee, sends the first step that is not done, and repeats until none is left."""

from collections import Counter
from collections.abc import Generator
from contextlib import suppress
from typing import NamedTuple

from migrate.importer.write_journal import WriteJournal
from migrate.ledger.entries import Entry
from migrate.model import money
from migrate.model.decisions import Outcome, Stage
from migrate.model.import_spec import Step
from migrate.model.reasons import Code
from migrate.model.records import Reason, card_of, gateway_of
from migrate.model.unibee_state import Catalogue, CustomerState, RemoteSubscription
from migrate.precheck import step_checks
from migrate.precheck.decider import renews_soon
from migrate.precheck.unibee_checks import email_conflict
from migrate.steps import HANDLERS, ImportGoal, StepContext, remaining, undo_writes
from migrate.unibee import reply_models, writes
from migrate.unibee.client import UniBee, row_of
from migrate.unibee.replies import CallError, Refused, Reply, UnexpectedReply
from migrate.unibee.writes import Write

_MOST_TRIES = 6
_MOST_RESETS = 2
POLL_S = 1.0
# UniBee's queue cancels whatever update is pending shortly after a switch.
SWITCH_LAG_S = 2.0
_IMPORTS = (Step.IMPORT, Step.RESTORE, Step.HISTORY)
_WITHDRAW = "withdraw"


class ImportResult(NamedTuple):
    outcome: Outcome
    stage: Stage
    reasons: tuple[Reason, ...] = ()
    check_again: bool = False  # it reads back right, but something that is under way could still change it


class _CannotContinue(Exception):
    """The import cannot go on, for this reason."""

    def __init__(self, reason: Reason) -> None:
        self.reason = reason


class SubscriptionImporter:
    def __init__(
        self,
        entry: Entry,
        customer_state: CustomerState | None,
        unibee: UniBee,
        catalogue: Catalogue,
        journal: WriteJournal,
    ) -> None:
        """`customer_state` is None where UniBee must be looked at before anything is written."""
        assert entry.subscription and entry.spec
        self.customer_state = customer_state
        self._entry, self._unibee, self._catalogue, self._journal = entry, unibee, catalogue, journal
        self._sub, self._spec, self._terms = entry.subscription, entry.spec, entry.spec.terms
        self._goal = ImportGoal(self._sub, self._spec, entry.earlier)
        self._known: CustomerState = customer_state or CustomerState()
        self._tries: Counter[str] = Counter()
        self._accepted: Step | None = None  # the last step that UniBee answered with success
        self._unreadable_but_done: set[Step] = set()
        self._last_error = "it did not take effect"
        self._card_checked = False
        self._card_refusal: Reason | None = None  # once set, the subscription is being withdrawn
        self.begun = entry.stage == Stage.BEGUN

    @property
    def remote(self) -> RemoteSubscription | None:
        return self._known.find(self._sub.id)

    def run(self) -> Generator[float, None, ImportResult]:
        """Runs the import to its end. It is a generator that yields seconds to wait, so that a wait holds no thread."""
        failures = 0
        while True:
            try:
                pause = self._advance()
            except _CannotContinue as stop:
                return self._stopped(stop.reason)
            except Refused as refusal:
                self.customer_state = None
                return self._stopped(Code.REFUSED.because(self._explained(refusal)))
            except UnexpectedReply as error:
                self.customer_state = None
                return self._stopped(Code.NOT_READ_BACK.because(str(error)), unsure=True)
            except CallError as error:
                self.customer_state, self._accepted, failures = None, None, failures + 1
                if failures > 2 * _MOST_TRIES:
                    return self._stopped(Code.OUT_OF_RETRIES.because(str(error)), unsure=True)
                self._last_error = str(error)
                pause = max(error.retry_after, min(0.1 * 2 ** (failures - 1), 5))
            if pause is None and self._card_refusal:
                return ImportResult(Outcome.FAILED, Stage.UNDONE, (self._card_refusal,))
            if pause is None:
                return ImportResult(Outcome.IMPORTED, Stage.DONE, (), self._may_yet_change())
            if pause:
                yield pause

    def _may_yet_change(self) -> bool:
        """A write in doubt can land, UniBee's queue can cancel a scheduled update, and a new code can be voided."""
        gave_code = self._tries[Step.SWITCH] and self._terms.rebate
        return bool(self._journal.gave_up or self._tries[Step.SCHEDULE] or gave_code)

    def _advance(self) -> float | None:
        """Does at most one write. Returns how long to wait before the next look, or None when all is done."""
        customer_state = self._look()
        if self._card_refusal:
            return self._withdraw(customer_state)
        if self._cancel_duplicate(customer_state):
            return 0
        steps = self._remaining(customer_state)
        if wait := self._journal.wait_needed(steps):
            self.customer_state = None
            return min(wait, POLL_S)
        if not steps:
            return self._verify()
        self._guard(steps)
        self._do(steps[0], customer_state)
        return SWITCH_LAG_S if HANDLERS[steps[0]].cancels_pending and self._terms.pending else 0

    def _look(self) -> CustomerState:
        if self.customer_state is None:
            customer = self._known.customer or self._unibee.find_customer(self._sub.customer)
            if customer and (reason := email_conflict(self._sub.customer, customer)):
                raise _CannotContinue(reason)
            self.customer_state = self._unibee.customer_state(customer, with_credit=Step.CREDIT in self._terms.steps)
        self._known = self.customer_state
        return self.customer_state

    def _context(self, customer_state: CustomerState) -> StepContext:
        return StepContext(self._goal, customer_state, self._catalogue)

    def _remaining(self, customer_state: CustomerState) -> tuple[Step, ...]:
        if Step.HISTORY not in self._terms.steps and (reason := step_checks.obstacle(self._goal, self.remote)):
            raise _CannotContinue(reason)
        if Step.HISTORY in self._terms.steps and self.remote and self.remote.live:
            raise _CannotContinue(Code.CHANGED_IN_UNIBEE.because("it has ended at the source, and is live in UniBee"))
        steps = remaining(self._context(customer_state))
        return tuple(step for step in steps if step not in self._unreadable_but_done)

    def _cancel_duplicate(self, customer_state: CustomerState) -> bool:
        """Two of our own imports overlapped. The oldest stays, since it is the one that a repeat import finds."""
        extras = [remote for remote in customer_state.under(self._sub.id) if remote.live][1:]
        if not extras:
            return False
        self._tries["duplicate"] += 1
        if not (self._entry.created or self._tries[Step.IMPORT]) or self._tries["duplicate"] > _MOST_TRIES:
            raise _CannotContinue(Code.DUPLICATE_IN_UNIBEE.because(f"UniBee also has it as {extras[0].id}"))
        self.customer_state = None
        self._journal.send("cancel duplicate", writes.cancel_quietly(extras[0].id))
        return True

    def _guard(self, steps: tuple[Step, ...]) -> None:
        """Raises `_CannotContinue` if the first of the steps must not be sent."""
        step, remote = steps[0], self.remote
        absent = remote is None or not remote.live
        if step == Step.IMPORT and absent and self._unibee.now() >= self._spec.deadline:
            raise _CannotContinue(renews_soon(self._spec))
        if step == Step.IMPORT and absent and not self._card_checked:
            self._check_card()
        if reason := step_checks.too_late(remote, steps):
            raise _CannotContinue(reason)
        if step == self._accepted and step != Step.SCHEDULE:
            inline = step == Step.IMPORT and self._terms.rebate and not self._terms.rebate.code
            hint = ": if UniBee dropped the discount, run again with --edition self-hosted" if inline else ""
            raise _CannotContinue(Code.NOT_READ_BACK.because(f"the {step} step was accepted, and does not show{hint}"))
        if self._tries[step] >= _MOST_TRIES:
            raise _CannotContinue(Code.OUT_OF_RETRIES.because(f"{step}: {self._last_error}"))

    def _check_card(self) -> None:
        """Asks UniBee about the card before the import, since a refusal afterwards leaves the Stripe customer bound."""
        card, customer = card_of(self._sub.payment), self._known.customer
        if card and not (customer and customer.card == card):
            with suppress(Refused):  # a server that will not say is left to refuse the binding
                if not self._unibee.accepts_card(self._catalogue.gateways["stripe"], card):
                    raise _CannotContinue(Code.CARD_REFUSED.because(f"UniBee's Stripe gateway finds no card {card}"))
        self._card_checked = True

    def _do(self, step: Step, customer_state: CustomerState) -> None:
        handler, context = HANDLERS[step], self._context(customer_state)
        write = handler.write(context)
        if write.route == writes.UPDATE_ROUTE:
            self._check_free(handler.free_preview(context), context.remote)
        creates = step in _IMPORTS and not (self.remote and self.remote.live)
        begins, self.begun = not self.begun, True
        self._tries[step] += 1
        self.customer_state = None
        try:
            reply = self._journal.send(step, write, begins=begins, creates=creates)
        except Refused as refusal:
            if step != Step.CARD:
                raise
            self._give_up_card(Code.CARD_REFUSED, str(refusal))
            return
        if step == Step.CARD and self._spec.may_be_debit and not self._has_any_card(context.customer.id):
            customer = self._sub.payment.stripe_customer
            self._give_up_card(
                Code.BANK_DEBIT, f"{customer} has no card at Stripe, which may then debit a bank account"
            )
            return
        self._accepted = step
        self.customer_state = self._after(step, reply, customer_state)

    def _check_free(self, preview: Write | None, remote: RemoteSubscription) -> None:
        """Once the period is over, UniBee applies any update at once and charges for a new period."""
        if remote.period_end <= self._unibee.now():
            raise _CannotContinue(Code.CHANGED_IN_UNIBEE.because("its period ended in UniBee before it was finished"))
        if preview and (charge := self._unibee.charge_for(preview)):
            shown = money.show(charge, self._terms.currency)
            raise _CannotContinue(
                Code.NOT_READ_BACK.because(f"the update was not submitted, as its preview would charge {shown}")
            )

    def _has_any_card(self, customer_id: int) -> bool:
        return bool(self._unibee.cards_of(self._catalogue.gateways["stripe"], customer_id))

    def _give_up_card(self, code: Code, why: str) -> None:
        """The Stripe customer is bound by now, so the subscription is withdrawn where that leaves it a biller."""
        if not self._source_still_bills():
            raise _CannotContinue(code.because(why))
        self._card_refusal = code.because(
            f"{why}; the subscription was cancelled in UniBee, so that nothing is charged"
        )

    def _source_still_bills(self) -> bool:
        """Whether this ledger made the subscription and never got it whole, so that cancelling leaves one biller."""
        entry = self._entry
        ours = entry.created or self._tries[Step.IMPORT]
        undone = entry.earlier and entry.earlier.undone
        bound_before = entry.unibee_id and not undone and self._journal.has_succeeded(Step.CARD)
        return bool(ours and not (bound_before or entry.stop or self._sub.stopped_by_us))

    def _withdraw(self, customer_state: CustomerState) -> float | None:
        """Takes the subscription back after its card was refused, one write at a time. Returns None when it is gone."""
        remote = self.remote
        due = [writes.cancel_quietly(remote.id)] if remote and remote.live else []
        due += undo_writes(self._context(customer_state)).values()
        if wait := self._journal.wait_needed([_WITHDRAW] * bool(due)):
            self.customer_state = None
            return min(wait, POLL_S)
        if not due:
            return None
        self._tries[_WITHDRAW] += 1
        if self._tries[_WITHDRAW] > _MOST_TRIES:
            raise _CannotContinue(
                Code.OUT_OF_RETRIES.because(f"cancelling it after its card was refused: {self._last_error}")
            )
        self.customer_state = None
        self._journal.send(_WITHDRAW, due[0])
        return 0

    def _after(self, step: Step, reply: Reply, before: CustomerState) -> CustomerState | None:
        """What UniBee holds now, where the reply says so; None where it has to be read back."""
        if step in _IMPORTS:
            return self._after_import(reply, before)
        if step not in (Step.CARD, Step.DETAILS) or before.customer is None:
            return None
        self._unreadable_but_done.add(step)
        if step == Step.DETAILS:
            return (
                before._replace(customer=reply_models.customer(reply.data["user"])) if reply.data.get("user") else None
            )
        gateway_id = self._catalogue.gateways[gateway_of(self._sub.payment)]
        card = card_of(self._sub.payment) or before.customer.card
        return before._replace(customer=before.customer._replace(gateway_id=gateway_id, card=card))

    def _after_import(self, reply: Reply, before: CustomerState) -> CustomerState | None:
        raw = reply.data.get("subscription") or {}
        if not (raw.get("subscription") and raw.get("user")):
            return None
        remote, customer, _ = row_of(raw)
        others = tuple(other for other in before.subscriptions if other.id != remote.id)
        self._known = before._replace(customer=customer, subscriptions=(*others, remote))
        inline_discount_missing = self._terms.rebate and not self._terms.rebate.code and not remote.discount
        return None if remote.has_pending or inline_discount_missing else self._known

    def _verify(self) -> float | None:
        """The import checks its own total. Anything more is believed only when UniBee's preview agrees."""
        remote, terms = self.remote, self._terms
        altered = terms.rebate or any(HANDLERS[step].changes_bill for step in terms.steps)
        if not remote or terms.ends or remote.open_invoice or not altered:
            return None
        preview = self._unibee.next_invoice(remote.id)
        wrong = step_checks.wrong_bill(self._spec, 0, preview)
        if wrong is None:
            return None
        if terms.rebate and remote.switched and not preview.discount and self._tries[Step.RESET] < _MOST_RESETS:
            # When another invoice draws the id of the switch's, UniBee voids the code's use and still lists the code.
            self._do(Step.RESET, self._known)
            return SWITCH_LAG_S
        self._tries["verify"] += 1
        if self._tries["verify"] > 2:
            raise _CannotContinue(
                Code.NOT_READ_BACK.because(f"the next bill should be {wrong[0]}, and UniBee previews {wrong[1]}")
            )
        self.customer_state = self._accepted = None
        return POLL_S

    def _explained(self, refusal: Refused) -> str:
        if "hourly validate" in str(refusal):
            return f"{refusal} (UniBee checks only so many VAT numbers an hour: wait, then retry)"
        taken = "no permission to override" in str(refusal) and self.remote is None
        return (
            f"{refusal} (another customer or merchant has this id: try --default id_prefix=...)"
            if taken
            else str(refusal)
        )

    def _stopped(self, reason: Reason, *, unsure: bool = False) -> ImportResult:
        """A half-made subscription is `unfinished`, never `failed`: it must be completed before UniBee invoices it."""
        live = bool(self.remote and self.remote.live)
        if self.begun and (live or unsure or self._journal.doubts):
            return ImportResult(Outcome.UNFINISHED, Stage.BEGUN, (reason,))
        outcome = (
            Outcome.FAILED if reason.code in (Code.REFUSED, Code.CARD_REFUSED, Code.OUT_OF_RETRIES) else Outcome.HELD
        )
        undone = self._entry.earlier and self._entry.earlier.undone
        return ImportResult(outcome, Stage.UNDONE if undone else Stage.UNSENT, (reason,))
