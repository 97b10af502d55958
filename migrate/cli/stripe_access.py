"""Opens the connection to Stripe from STRIPE_API_KEY and a command's options, and warns of a test key."""

import os

from migrate.cli import options
from migrate.cli.screen import Screen
from migrate.stripe.sdk_connection import StripeConnection


def connect_stripe(given: options.Options) -> StripeConnection:
    connection = StripeConnection(
        os.environ.get("STRIPE_API_KEY", ""),
        os.environ.get("STRIPE_API_BASE"),
        account=given["stripe_account"],
        rate=given.get("stripe_rate"),
    )
    if connection.is_test:
        Screen(err=True).say("STRIPE_API_KEY is a test key, so these are not your live subscriptions.")
    return connection
