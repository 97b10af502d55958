"""Reads Paddle Billing's API objects as records."""
