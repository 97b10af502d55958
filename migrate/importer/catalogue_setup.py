"""Makes the products, plans, discount codes and credit setups that an export needs. It changes no existing setting."""

import time
from collections.abc import Collection, Iterator
from datetime import datetime

from migrate.model.identity import fold
from migrate.model.requirements import CodeRequirement, PlanRequirement, Requirement
from migrate.model.unibee_state import Catalogue, Plan
from migrate.precheck.plan_matching import PlanMatcher
from migrate.precheck.requirement_status import RequirementStatus, status_of
from migrate.unibee import writes
from migrate.unibee.client import UniBee
from migrate.unibee.replies import CallError, Lost, Refused
from migrate.unibee.writes import Write

_MOST_ROUNDS = 20
_MOST_ADDONS = 10
_AFTER_A_LOST_REPLY_S = 2


def create(needs: Collection[Requirement], unibee: UniBee, catalogue: Catalogue) -> tuple[Catalogue, list[str]]:
    """Returns the catalogue afterwards, and what UniBee refused.

    Each round sends what can be sent now and reads the catalogue back, so a lost reply or a rerun makes nothing twice.
    """
    refused: dict[str, str] = {}
    accepted: set[str] = set()

    def send(write: Write) -> bool:
        try:
            unibee.send(write)
            accepted.add(repr(write))
        except Refused as refusal:
            if "exist" not in str(refusal).lower():
                refused[repr(write)] = f"{write.route}: {refusal}"
        except CallError as error:
            return isinstance(error, Lost)
        return False

    now = unibee.now()
    for _ in range(_MOST_ROUNDS):
        due = {repr(write): write for need in needs for write in _writes(need, needs, catalogue, now)}
        if not due.keys() - refused.keys():
            break
        # One at a time: UniBee checks names before it inserts, and rewrites a plan's add-on list as a whole.
        lost = [send(write) for key, write in due.items() if key not in refused and key not in accepted]
        if any(lost):
            time.sleep(_AFTER_A_LOST_REPLY_S)
        catalogue = unibee.catalogue()
    return catalogue, list(dict.fromkeys(refused.values()))


def _writes(need: Requirement, needs: Collection[Requirement], catalogue: Catalogue, now: datetime) -> Iterator[Write]:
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
            writes.new_product(name, need.product_id or name)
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
    """Where the product's other plans are; else the product made for it; else one of its name; else the default."""
    source = need.product_id or need.product_name
    if not source:
        return 0
    for other in needs:
        kin = (
            isinstance(other, PlanRequirement)
            and not other.beside
            and (other.product_id or other.product_name) == source
        )
        if kin and isinstance(other, PlanRequirement) and (plan := catalogue.plan(PlanMatcher.key_of(other))):
            return plan.product_id
    namesakes = {n.product_id for n in needs if isinstance(n, PlanRequirement) and n.product_name == need.product_name}
    made = [product.id for product in catalogue.products if product.source_id == source]
    named = [
        product.id for product in catalogue.products if not product.source_id and product.name == need.product_name
    ]
    return min(made or (named if len(namesakes) == 1 else []), default=None)
