"""A small Stripe Billing with a movable clock, which serves this tool, the sandbox and a real UniBee.

For a real UniBee, point its Stripe client at the stand-in's `port`, and give `clock` a function that returns the
server's time.

How it bills
------------
- Renewals: they fall on the anchor, or on the last day of a month that lacks its day. The invoice is a draft for an
  hour, and is then charged.
- Prices: per unit, graduated or volume tiers, packages, free, and metered in arrears.
- Discounts: an item's come first, then the subscription's in their order. The customer's applies to every invoice
  that has none of its own, UniBee's too.
- Tax: it is rounded for each line and rate. Automatic tax uses `automatic_rates` by country and `tax_settings`; a VAT
  id abroad is a reverse charge.
- Balance: it applies after tax to every invoice, UniBee's too. Less than 0.50 is not charged, and waits on the
  balance.
- Changes: they are prorated to the second, and wait for the next invoice. A subscription that ends with its period
  gets a last invoice for them.
- Failed payments: the subscription is past due, and is tried three more times, three days apart.
- Bank debits: the money counts as taken at once. The invoice stays open for five days, and cannot be voided.
- Payment by invoice: the invoice is paid by transfer on its due date, which is on no card.
- Schedules: each phase sets the terms from its start. An update drops the discounts and tax rates that it does not
  send again.

It has no events or webhooks, no refunds or credit notes, and only the classic billing mode.

Building an account and changing it
-----------------------------------
`add` makes a subscription that has been running, `subscribe` one that starts now, and `subscribe_later` a schedule
that has not started. Their arguments are the fields of `SubscriptionTerms` in `account_setup.py`. Objects are
dictionaries in Stripe's shape, which `get(kind, id)` returns for a test to read or edit.

What customers do meanwhile is in `actions.py`: for example `set_seats`, `set_price`, `set_card`, `pause`, `cancel`,
`revive`, `decline` and `pay`. `route_table.py` lists the HTTP routes. A parameter that the stand-in does not know is
refused.

- `rate_limit`, `rate_limit_next`: answers 429 above that many calls a second, or to that many calls.
- `latency_ms`: each call takes that long.
- `lose_next_replies`: carries out that many writes, and hangs up without an answer.
- `forbidden`: answers 403 for a resource, a path or a method, as in `"coupons"`, `"invoices/create_preview"` or
  `"POST subscriptions"`.
- `account_id`: the objects belong to this connected account, and are seen only with its `Stripe-Account` header.
- `on_call`: is called with the method, path, parameters and `"before"` or `"after"`, and may change the account.

`requests`, `calls`, `writes` and `rate_limited` tell what it was asked.
"""

from migrate.sandbox.stripe.account_store import CardCharge
from migrate.sandbox.stripe.stand_in import StripeStandIn

__all__ = ["CardCharge", "StripeStandIn"]
