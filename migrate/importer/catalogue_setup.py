"""Creates the products, plans, discount codes and credit setups that an export needs."""

import time
from collections import Counter
from collections.abc import Collection, Iterator
from datetime import datetime
from typing import NamedTuple

from migrate.model.identity import fold
from migrate.model.requirements import CodeRequirement, PlanRequirement, Requirement
from migrate.model.unibee_state import Catalogue, Plan
from migrate.precheck.plan_matching import PlanMatcher
from migrate.precheck.requirement_status import RequirementStatus, status_of
from migrate.unibee import writes
from migrate.unibee.client import UniBee
from migrate.unibee.replies import CallError, Faulted, Lost, Refused
from migrate.unibee.writes import Write

_MOST_TRIES = 4
_MOST_ADDONS = 10
_LONGEST_NAME = 200
_AFTER_A_LOST_REPLY_S = 2
_NAMING_FIELDS = ("externalPlanId", "productName", "code", "planId", "id", "currency")


class SetupResult(NamedTuple):
    catalogue: Catalogue  # as read after the last write
    problems: list[str]  # for each write that is still needed, what UniBee answered
    unanswered: bool = False  # every problem is a call without an answer, so running again may be enough


def create(needs: Collection[Requirement], unibee: UniBee, catalogue: Catalogue) -> SetupResult:
    """Sends the writes that `needs` call for, in rounds, since a plan needs its product's id and a twin its plan's.

    Each round ends by reading the catalogue back, so a lost reply or a rerun makes nothing twice.
    """
    sender, now = _Sender(unibee), unibee.now()
    while True:
        due = list({repr(write): write for need in needs for write in _writes(need, needs, catalogue, now)}.values())
        if not sender.send_round(due):
            return SetupResult(catalogue, [sender.problem(write) for write in due], sender.all_unanswered(due))
        catalogue = unibee.catalogue()


class _Sender:
    """Sends each write a limited number of times, and remembers the last error of each."""

    def __init__(self, unibee: UniBee) -> None:
        self._unibee = unibee
        self._tries: Counter[str] = Counter()
        self._errors: dict[str, CallError] = {}

    def send_round(self, due: list[Write]) -> bool:
        """False if no write has a try left. One at a time: UniBee checks a name and inserts it in two steps."""
        left = [write for write in due if self._tries[repr(write)] < _MOST_TRIES]
        for write in left:
            self._tries[repr(write)] += 1
            self._try(write)
        if any(isinstance(self._errors.get(repr(write)), Lost) for write in left):
            time.sleep(_AFTER_A_LOST_REPLY_S)
        return bool(left)

    def _try(self, write: Write) -> None:
        key = repr(write)
        if self._tries[key] > 1 and key not in self._errors:
            return  # it was accepted, and the catalogue may only have been slow to show it
        try:
            if _is_taken(self._errors.get(key)) and (external_id := write.body.get("externalPlanId")):
                self._unibee.free_external_id(external_id)
            self._unibee.send(write)
            self._errors.pop(key, None)
        except CallError as error:
            self._errors[key] = error
            if isinstance(error, Refused) and not _is_taken(error):
                self._tries[key] = _MOST_TRIES

    def problem(self, write: Write) -> str:
        name = next(str(write.body[field]) for field in _NAMING_FIELDS if field in write.body)
        error = self._errors.get(repr(write))
        said = "it was accepted, and does not show in UniBee's list" if error is None else str(error)
        if isinstance(error, Faulted) and error.request_id:
            said += f". UniBee's log has the cause under request {error.request_id}"
        if len(name) > _LONGEST_NAME:
            said += f". UniBee keeps {_LONGEST_NAME} characters of an id, and this one has {len(name)}"
        return f"{write.route}: {said} (for {name[:60]})"

    def all_unanswered(self, due: list[Write]) -> bool:
        errors = [self._errors.get(repr(write)) for write in due]
        return bool(errors) and not any(error is None or isinstance(error, Refused | Faulted) for error in errors)


def _is_taken(error: CallError | None) -> bool:
    """A name can be taken by an earlier try whose reply was lost, which the next read of the catalogue shows."""
    return isinstance(error, Refused) and "exist" in str(error).lower()


def _writes(need: Requirement, needs: Collection[Requirement], catalogue: Catalogue, now: datetime) -> Iterator[Write]:
    """The next write towards one requirement, if there is one that can be sent now."""
    state, _ = status_of(need, catalogue)
    if isinstance(need, PlanRequirement):
        yield from _plan_writes(need, state, needs, catalogue)
    elif state == RequirementStatus.MISSING:
        yield writes.new_code(need, now) if isinstance(need, CodeRequirement) else writes.new_credit_setup(need)
    elif state == RequirementStatus.DRAFT and isinstance(need, CodeRequirement):
        yield writes.activate_code(catalogue.codes[fold(need.rebate.code)].id)


def _plan_writes(
    need: PlanRequirement, state: RequirementStatus, needs: Collection[Requirement], catalogue: Catalogue
) -> Iterator[Write]:
    plan, main = catalogue.plan(PlanMatcher.key_of(need)), catalogue.plan(need.beside) if need.beside else None
    if state == RequirementStatus.MISSING and need.beside:
        if main:
            yield writes.new_plan(need, main.product_id)
    elif state == RequirementStatus.MISSING:
        product_id = _product_for(need, needs, catalogue)
        name = need.product_name or need.product_id
        yield (
            writes.new_product(name[:_LONGEST_NAME], need.product_id or name)
            if product_id is None
            else writes.new_plan(need, product_id)
        )
    elif plan and state == RequirementStatus.DRAFT:
        yield writes.activate_plan(plan.id)
    elif plan and main and state == RequirementStatus.EXISTS and need.role == "add-on" and _can_offer(main, plan):
        yield writes.offer_addon(main.id, plan.id)


def _can_offer(main: Plan, addon: Plan) -> bool:
    """Billing does not need it, but a customer who edits the subscription should be offered the add-on they have."""
    has_room = addon.id not in main.addon_ids and len(main.addon_ids) < _MOST_ADDONS
    return main.made_by_us and main.product_id == addon.product_id and has_room


def _product_for(need: PlanRequirement, needs: Collection[Requirement], catalogue: Catalogue) -> int | None:
    """The id of the UniBee product for a plan: 0 is the default product, and None means that one must be made.

    It is the product of the source product's other plans, else the one made for it, else the one of the same name.
    """
    source = need.product_id or need.product_name
    if not source:
        return 0
    plans = [other for other in needs if isinstance(other, PlanRequirement)]
    for other in plans:
        same_product = not other.beside and (other.product_id or other.product_name) == source
        if same_product and (plan := catalogue.plan(PlanMatcher.key_of(other))):
            return plan.product_id
    namesakes = {other.product_id for other in plans if other.product_name == need.product_name}
    made = [product.id for product in catalogue.products if product.source_id == source]
    name = need.product_name[:_LONGEST_NAME]
    named = [product.id for product in catalogue.products if not product.source_id and product.name == name]
    return min(made or (named if len(namesakes) == 1 else []), default=None)
