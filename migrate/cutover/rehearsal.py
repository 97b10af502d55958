"""Refuses a live Stripe key together with the sandbox, since stopping Stripe would then leave nobody to bill."""

from migrate.model.errors import InputError
from migrate.sandbox import Sandbox
from migrate.stripe.sdk_connection import StripeConnection


def refuse_live_stripe_with_sandbox(stripe: StripeConnection, unibee_key: str) -> None:
    """A real subscription that was rehearsed on the sandbox verifies as a match, and the sandbox bills nobody."""
    if unibee_key.strip() == Sandbox.key and stripe.is_live:
        raise InputError(
            "This UniBee is the sandbox, which bills nobody, so live Stripe subscriptions are not stopped."
        )
