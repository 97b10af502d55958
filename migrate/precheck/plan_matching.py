"""Finds the UniBee plan for a source price, and checks that it bills the same."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from migrate.model import money
from migrate.model.import_spec import PlanRef
from migrate.model.reasons import Code
from migrate.model.records import Interval, Item, Price, Reason
from migrate.model.requirements import PlanRequirement
from migrate.model.unibee_state import LONGEST_INTERVAL, SELF_HOSTED_CURRENCIES, Catalogue, Edition, Plan
from migrate.precheck.check_results import CheckResults

_FIXED_LIST = "its list of currencies is in the server's code, so no setting adds one"


class Variant(NamedTuple):
    amount: int
    currency: str
    interval: Interval


Variants = Mapping[str, tuple[Variant, ...]]


def variant_of(price: Price | Plan) -> Variant | None:
    if price.amount is None or price.interval is None or not price.currency:
        return None
    interval = Interval("month", 12) if price.interval == Interval("year") else price.interval
    return Variant(price.amount, price.currency, interval)


def terms_suffix(variant: Variant) -> str:
    """The terms as they are spelled out in a plan's id, such as 1900eur-1month."""
    return f"{variant.amount}{variant.currency.lower()}-{variant.interval.length}{variant.interval.unit}"


def variants_among(listed: Iterable[Price], used: Iterable[Price]) -> Variants:
    """Price ids that stand for more than one amount or interval. A listed price comes first, then the cheapest."""
    found: dict[str, dict[Variant, None]] = {}
    in_use = sorted({(price.id, variant) for price in used if (variant := variant_of(price))})
    for price_id, variant in [*((price.id, variant_of(price)) for price in listed), *in_use]:
        if variant:
            found.setdefault(price_id, {})[variant] = None
    return {price_id: tuple(variants) for price_id, variants in found.items() if len(variants) > 1}


def unsupported(currency: str, interval: Interval, catalogue: Catalogue) -> list[Reason]:
    """Why UniBee could not make such a plan."""
    found = []
    if not catalogue.online and currency not in SELF_HOSTED_CURRENCIES:
        found.append(Code.CURRENCY_UNSUPPORTED.because(f"self-hosted UniBee has no {currency}; {_FIXED_LIST}"))
    if catalogue.online and catalogue.currency_scales.get(currency) != 10 ** (money.exponent(currency) or 0):
        found.append(Code.CURRENCY_UNSUPPORTED.because(f"this UniBee has no {currency}; {_FIXED_LIST}"))
    if interval.length > LONGEST_INTERVAL[interval.unit]:
        found.append(Code.INTERVAL_UNSUPPORTED.because(f"UniBee has no plans that renew every {interval}"))
    return found


def differences(plan: Plan, need: PlanRequirement) -> list[str]:
    wanted, kind = Price("", need.amount, need.currency, need.interval), "addon" if need.role == "add-on" else "main"
    found = []
    # A year and twelve months bill alike, but UniBee takes a move between them for a change of interval.
    if variant_of(plan) != variant_of(wanted) or plan.interval != need.interval:
        found.append(f"is {_terms(plan)} in UniBee, not {_terms(wanted)}")
    if plan.kind != kind:
        found.append(f"is of type {plan.kind} in UniBee, not {kind}")
    if plan.status == "retired":
        found.append("is inactive or archived in UniBee")
    if not plan.auto_charge:
        found.append("has automatic charging turned off")
    return found


def _terms(price: Price | Plan) -> str:
    return f"{money.show(price.amount or 0, price.currency)} every {price.interval or 'purchase'}"


class PlanMatcher:
    def __init__(self, catalogue: Catalogue, variants: Variants) -> None:
        self._catalogue = catalogue
        self._variants = variants

    def completed(self, price: Price) -> Price:
        """Where the source only names a plan, UniBee's plan supplies the terms."""
        plan = None if variant_of(price) else self._catalogue.plan(price.plan or price.id)
        if plan is None:
            return price
        amount = plan.amount if price.amount is None else price.amount
        currency, interval = price.currency or plan.currency, price.interval or plan.interval
        return price._replace(amount=amount, currency=currency, interval=interval, plan=price.plan or price.id)

    def interval_of(self, items: tuple[Item, ...]) -> Interval | None:
        return (items[0].price.interval or self.completed(items[0].price).interval) if items else None

    def need(self, price: Price, amount: int, beside: PlanRequirement | None = None) -> PlanRequirement:
        """The plan for a price at a unit amount; an add-on if it goes `beside` a main plan."""
        assert price.interval is not None
        name = price.name or price.product_name or price.id
        key = self._key(price)
        if price.plan is None:
            key += "" if amount == price.amount else f"-net{amount}"
            key += "-addon" if beside else ""
        role = "main" if amount == price.amount else "net price"
        need = PlanRequirement(
            key, name, amount, price.currency, price.interval, role, price.product_id, price.product_name
        )
        if beside:
            return beside._replace(external_id=key, name=name, amount=amount, role="add-on", beside=self.key_of(beside))
        existing = self._catalogue.plan(self.key_of(need))
        if existing and existing.interval and variant_of(existing) == variant_of(price._replace(amount=amount)):
            return need._replace(interval=existing.interval)
        return need

    def twin_of(self, main: PlanRequirement) -> PlanRequirement:
        key = main.external_id.replace("#", "plan-") + "-twin"
        return main._replace(external_id=key, name=f"{main.name} (migration)", role="twin", beside=self.key_of(main))

    @staticmethod
    def key_of(need: PlanRequirement) -> str | int:
        """A plan that the user chose by UniBee's own id is written #id."""
        numbered = need.external_id.startswith("#") and need.external_id[1:].isdigit()
        return int(need.external_id[1:]) if numbered else need.external_id

    def _key(self, price: Price) -> str:
        if price.plan is not None:
            return f"#{price.plan}" if isinstance(price.plan, int) else price.plan
        variant = variant_of(price)
        assert variant is not None
        own = f"{price.id}-{terms_suffix(variant)}"
        if self._catalogue.plan(own):
            return own
        known = self._variants.get(price.id, (variant,))
        existing = self._catalogue.plan(price.id)
        first = variant_of(existing) if existing and variant_of(existing) in known else known[0]
        return price.id if variant == first else own

    def resolve(self, need: PlanRequirement, findings: CheckResults) -> PlanRef:
        findings.needs.append(need)
        key = self.key_of(need)
        plan = self._catalogue.plan(key)
        if plan is None:
            self._missing(need, findings)
            return PlanRef("", key) if isinstance(key, int) else PlanRef(key)
        for difference in differences(plan, need):
            findings.hold(Code.PLAN_DIFFERS, f"plan {need.external_id} {difference}")
        main = self._catalogue.plan(need.beside) if need.role == "twin" else None
        if main and main.product_id != plan.product_id:
            findings.hold(Code.PLAN_DIFFERS, f"plan {need.external_id} is not in the product of {need.beside}")
        if plan.status == "draft":
            findings.hold(Code.PLAN_MISSING, f"plan {need.external_id} is not activated")
        return PlanRef("" if isinstance(key, int) else key, plan.id)

    def _missing(self, need: PlanRequirement, findings: CheckResults) -> None:
        obstacles = unsupported(need.currency, need.interval, self._catalogue)
        certain = self._catalogue.online or self._catalogue.edition == Edition.SELF_HOSTED
        for obstacle in obstacles:
            (findings.hold if certain else findings.warn)(Code(obstacle.code), obstacle.message)
        if self._catalogue.online and not obstacles:
            findings.hold(Code.PLAN_MISSING, f"UniBee has no plan {need.external_id}")

    def product_of(self, price: Price, ref: PlanRef) -> str:
        """Equal for two plans that are, or will be, in one UniBee product. Empty where that cannot be told."""
        plan = self._catalogue.plan(ref.id) if ref.id else None
        if plan:
            return str(plan.product_id)
        source = price.product_id or price.product_name
        made = [product.id for product in self._catalogue.products if source and product.source_id == source]
        return str(min(made)) if made else source or ("" if price.plan else "0")
