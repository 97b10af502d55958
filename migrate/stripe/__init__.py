"""The client for Stripe's API. Only this package talks to Stripe."""
