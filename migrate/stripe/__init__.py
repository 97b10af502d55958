"""The Stripe client. Only this package calls Stripe."""
