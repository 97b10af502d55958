"""Reads Stripe's API objects as records."""
