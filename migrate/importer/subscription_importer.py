"""Takes one subscription through its steps: look at what UniBee shows, do the first step that is not done, repeat."""

from collections import Counter
from collections.abc import Generator
from typing import NamedTuple

from migrate.importer.write_journal import WriteJournal
from migrate.ledger.entries import Entry
from migrate.model import money
from migrate.model.decisions import Outcome, Stage
from migrate.model.import_spec import Step
from migrate.model.reasons import Code
from migrate.model.records import Reason, card_of, gateway_of
from migrate.model.unibee_state import Catalogue, CustomerState, RemoteCustomer, RemoteSubscription
from migrate.precheck import step_status
from migrate.precheck.customer_details import missing_details, with_edits_kept
from migrate.precheck.decider import renews_soon
from migrate.precheck.unibee_checks import stranger
from migrate.unibee import reply_models, writes
from migrate.unibee.client import UniBee, row_of
from migrate.unibee.replies import CallError, Refused, Reply
from migrate.unibee.writes import Write

_MOST_TRIES = 6
POLL_S = 1.0
# UniBee's queue cancels whatever update is pending shortly after a switch.
SWITCH_LAG_S = 2.0
_IMPORTS = (Step.IMPORT, Step.RESTORE, Step.HISTORY)
_CHANGE_THE_BILL = {Step.SWITCH, Step.SCHEDULE, Step.CREDIT}


class ImportResult(NamedTuple):
    outcome: Outcome
    stage: Stage
    reasons: tuple[Reason, ...] = ()
    check_again: bool = False  # it reads back right, but something that is under way could still change it


class _Stuck(Exception):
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
        """`presence` is None where UniBee must be looked at before anything is written."""
        assert entry.subscription and entry.spec
        self.customer_state = customer_state
        self._entry, self._unibee, self._catalogue, self._journal = entry, unibee, catalogue, journal
        self._sub, self._spec, self._terms = entry.subscription, entry.spec, entry.spec.terms
        self._goal = step_status.ImportGoal(self._sub, self._spec, entry.earlier)
        self._known: CustomerState = customer_state or CustomerState()
        self._tries: Counter[str] = Counter()
        self._accepted: Step | None = None  # the last step that UniBee answered with success
        self._unreadable_but_done: set[Step] = set()
        self._last_error = "it did not take effect"
        self.begun = entry.stage == Stage.BEGUN

    @property
    def remote(self) -> RemoteSubscription | None:
        return self._known.find(self._sub.id)

    def carry(self) -> Generator[float, None, ImportResult]:
        """Yields the seconds to wait whenever it has to."""
        failures = 0
        while True:
            try:
                pause = self._advance()
            except _Stuck as stuck:
                return self._stopped(stuck.reason)
            except Refused as refusal:
                self.customer_state = None
                return self._stopped(Code.REFUSED.because(self._explained(refusal)))
            except (KeyError, TypeError, ValueError) as error:
                self.customer_state = None
                message = f"UniBee's reply was not in the form expected ({type(error).__name__}: {error})"
                return self._stopped(Code.NOT_READ_BACK.because(message), unsure=True)
            except CallError as error:
                self.customer_state, self._accepted, failures = None, None, failures + 1
                if failures > 2 * _MOST_TRIES:
                    return self._stopped(Code.OUT_OF_RETRIES.because(str(error)), unsure=True)
                self._last_error = str(error)
                pause = max(error.retry_after, min(0.1 * 2 ** (failures - 1), 5))
            if pause is None:
                return ImportResult(
                    Outcome.IMPORTED, Stage.DONE, (), bool(self._journal.gave_up or self._tries[Step.SCHEDULE])
                )
            if pause:
                yield pause

    def _advance(self) -> float | None:
        """Does at most one write. Returns how long to wait before the next look, or None when all is done."""
        customer_state = self._look()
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
        return SWITCH_LAG_S if steps[0] == Step.SWITCH and Step.SCHEDULE in steps else 0

    def _look(self) -> CustomerState:
        if self.customer_state is None:
            customer = self._known.customer or self._unibee.find_customer(self._sub.customer)
            if customer and (reason := stranger(self._sub.customer, customer)):
                raise _Stuck(reason)
            self.customer_state = self._unibee.customer_state(customer, with_credit=self._sub.customer.credit > 0)
        self._known = self.customer_state
        return self.customer_state

    def _remaining(self, customer_state: CustomerState) -> tuple[Step, ...]:
        if Step.HISTORY not in self._terms.steps and (reason := step_status.obstacle(self._goal, self.remote)):
            raise _Stuck(reason)
        if Step.HISTORY in self._terms.steps and self.remote and self.remote.live:
            raise _Stuck(Code.CHANGED_IN_UNIBEE.because("it has ended at the source, and is live in UniBee"))
        steps = step_status.remaining(self._goal, customer_state, self._catalogue)
        return tuple(step for step in steps if step not in self._unreadable_but_done)

    def _cancel_duplicate(self, customer_state: CustomerState) -> bool:
        """Two of our own imports overlapped. The oldest stays, since it is the one that a repeat import finds."""
        extras = [remote for remote in customer_state.under(self._sub.id) if remote.live][1:]
        if not extras:
            return False
        self._tries["duplicate"] += 1
        if not (self._entry.created or self._tries[Step.IMPORT]) or self._tries["duplicate"] > _MOST_TRIES:
            raise _Stuck(Code.DUPLICATE_IN_UNIBEE.because(f"UniBee also has it as {extras[0].id}"))
        self.customer_state = None
        self._journal.send("cancel duplicate", writes.cancel_quietly(extras[0].id))
        return True

    def _guard(self, steps: tuple[Step, ...]) -> None:
        step, remote = steps[0], self.remote
        absent = remote is None or not remote.live
        if step == Step.IMPORT and absent and self._unibee.now() >= self._spec.deadline:
            raise _Stuck(renews_soon(self._spec))
        if reason := step_status.too_late(remote, steps):
            raise _Stuck(reason)
        if step == self._accepted and step != Step.SCHEDULE:
            inline = step == Step.IMPORT and self._terms.rebate and not self._terms.rebate.code
            hint = ": if UniBee dropped the discount, run again with --edition self-hosted" if inline else ""
            raise _Stuck(Code.NOT_READ_BACK.because(f"the {step} step was accepted, and does not show{hint}"))
        if self._tries[step] >= _MOST_TRIES:
            raise _Stuck(Code.OUT_OF_RETRIES.because(f"{step}: {self._last_error}"))

    def _do(self, step: Step, customer_state: CustomerState) -> None:
        write = self._write_for(step, customer_state)
        creates = step in _IMPORTS and not (self.remote and self.remote.live)
        begins, self.begun = not self.begun, True
        self._tries[step] += 1
        self.customer_state = None
        reply = self._journal.send(step, write, begins=begins, creates=creates)
        self._accepted = step
        self.customer_state = self._after(step, reply, customer_state)

    def _write_for(self, step: Step, customer_state: CustomerState) -> Write:
        if step in _IMPORTS:
            sub = with_edits_kept(self._sub, self._goal.earlier, self.remote) if self.remote else self._sub
            return writes.import_subscription(sub, self._spec, step, customer_state.copy_to_import(sub.id))
        remote, customer = self.remote, customer_state.customer
        assert remote and customer
        match step:
            case Step.END:
                return writes.end_at_period_end(remote.id)
            case Step.SWITCH:
                return self._if_free(writes.switch(remote.id, self._terms), remote)
            case Step.SCHEDULE:
                return self._if_free(writes.schedule(remote.id, self._terms), remote)
            case Step.CREDIT:
                moves = customer_state.credit_moves
                return writes.move_credit(
                    customer.id, self._terms.currency, self._terms.credits - sum(moves), len(moves)
                )
            case Step.CARD:
                return self._binding(customer)
            case _:
                return writes.fill_details(customer.id, missing_details(self._sub, self._spec, customer))

    def _if_free(self, update: Write, remote: RemoteSubscription) -> Write:
        """Once the period is over, UniBee applies any update at once and charges for a new period."""
        if remote.period_end <= self._unibee.now():
            raise _Stuck(Code.CHANGED_IN_UNIBEE.because("its period ended in UniBee before it was finished"))
        charge = self._unibee.charge_for(update)
        if charge != 0:
            shown = "an unknown amount" if charge is None else money.show(charge, self._terms.currency)
            raise _Stuck(
                Code.NOT_READ_BACK.because(f"the update was not submitted, as its preview would charge {shown}")
            )
        return update

    def _binding(self, customer: RemoteCustomer) -> Write:
        payment, gateway = self._sub.payment, gateway_of(self._sub.payment)
        stripe_customer = payment.stripe_customer if gateway == "stripe" else ""
        return writes.bind(
            customer.id,
            self._catalogue.gateways[gateway],
            stripe_customer,
            card_of(payment),
            payment.gateway_payment_type,
        )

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
        if not remote or terms.ends or remote.open_invoice or not (terms.rebate or _CHANGE_THE_BILL & set(terms.steps)):
            return None
        wrong = step_status.wrong_bill(self._spec, 0, self._unibee.next_invoice(remote.id))
        if wrong is None:
            return None
        self._tries["verify"] += 1
        if self._tries["verify"] > 2:
            raise _Stuck(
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
        """Whatever is in UniBee and not whole has a deadline, so it is unfinished and never merely failed."""
        live = bool(self.remote and self.remote.live)
        if self.begun and (live or unsure or self._journal.doubts):
            return ImportResult(Outcome.UNFINISHED, Stage.BEGUN, (reason,))
        outcome = Outcome.FAILED if reason.code in (Code.REFUSED, Code.OUT_OF_RETRIES) else Outcome.HELD
        undone = self._entry.earlier and self._entry.earlier.undone
        return ImportResult(outcome, Stage.UNDONE if undone else Stage.UNSENT, (reason,))
