"""A small Stripe Billing with a movable clock, for this tool and for UniBee. See docs/stripe-stand-in.md."""

from migrate.sandbox.stripe.account_store import CardCharge
from migrate.sandbox.stripe.stand_in import StripeStandIn

__all__ = ["CardCharge", "StripeStandIn"]
