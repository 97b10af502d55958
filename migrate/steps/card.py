"""The step that sets the customer's gateway in UniBee, and binds their Stripe customer and card."""

from collections.abc import Iterator

from migrate.model.differences import Difference, Kind
from migrate.model.import_spec import Step
from migrate.model.records import Subscription, card_of, charged_at_stripe, gateway_of
from migrate.model.unibee_state import Catalogue, RemoteCustomer
from migrate.steps.base import StepContext, StepHandler, StepNeeds
from migrate.unibee import writes
from migrate.unibee.writes import Write


def has_gateway(sub: Subscription, customer: RemoteCustomer, catalogue: Catalogue) -> bool:
    return customer.gateway_id == catalogue.gateways.get(gateway_of(sub.payment))


class CardStep(StepHandler):
    step = Step.CARD
    safe_to_repeat = True

    def is_needed(self, needs: StepNeeds) -> bool:
        return True

    def is_done(self, context: StepContext) -> bool:
        """A Stripe customer without a card cannot be read back, so that binding counts as not done."""
        payment, customer = context.sub.payment, context.customer
        if not has_gateway(context.sub, customer, context.catalogue):
            return False
        return not charged_at_stripe(payment) or (bool(customer.card) and card_of(payment) in ("", customer.card))

    def write(self, context: StepContext) -> Write:
        payment = context.sub.payment
        gateway_id = context.catalogue.gateways[gateway_of(payment)]
        stripe_customer = payment.stripe_customer if charged_at_stripe(payment) else ""
        return writes.bind(
            context.customer.id, gateway_id, stripe_customer, card_of(payment), payment.gateway_payment_type
        )

    def differences(self, context: StepContext) -> Iterator[Difference]:
        """UniBee charges the customer's card, whatever the subscription names."""
        customer, payment = context.customer, context.sub.payment
        if context.terms.ends:
            return
        if not has_gateway(context.sub, customer, context.catalogue):
            names = {gateway_id: name for name, gateway_id in context.catalogue.gateways.items()}
            other = names.get(customer.gateway_id, f"gateway {customer.gateway_id}" if customer.gateway_id else "none")
            yield Kind.CARD.between(f"the {gateway_of(payment)} gateway", other)
        elif card_of(payment) not in ("", customer.card):
            yield Kind.CARD.between(card_of(payment), customer.card or "no card")
