"""A drawn company lives twice, left at Stripe and migrated, and every card must pay the same in both.

Nothing here imports the tool's rules: the right amounts are what the Stripe stand-in charges when left alone.
"""
