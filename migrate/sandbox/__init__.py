"""A stand-in for the UniBee server, with its billing and its faults. docs/sandbox.md shows how to use it.

Billing
-------
- Renewal invoiced and e-mailed: before the period ends: 1 hour for daily plans, 1 day for weekly, 3 days for monthly,
  15 days for yearly. At once, if imported later than that.
- Card charged: 2 hours before the end, then every 12 hours. An invoice of 0 is settled when issued.
- Open invoice lapses and is issued again: after 3 days and 20 minutes. Its credit and its use of a code are returned
  first.
- Unpaid: incomplete (7, shown as 2) at the end; expired a day later.

The 2 hours and the day are defaults, which `subscription/config/update` changes.

A renewal is plan price times quantity, plus add-ons, less promo credit, less the discount on what is left (truncated),
plus tax (rounded half away from zero). The tax rate is the customer's; with a VAT gateway it is their country's, or 0
if they have a VAT number.

A card is charged through a one-off invoice at the Stripe stand-in, which applies the customer's balance and coupon on
top. That invoice is for the sum of UniBee's lines. With add-ons and a discount or credit, each line is rounded by
itself, so the sum can miss UniBee's total: two lines of 10.00 at 25% off and 19% tax total 17.85, and the card pays
17.86.

Changes in mid-period
---------------------
- An upgrade: a longer interval, a higher price or total, another plan at the same price, or more add-ons: applies at
  once and charges the difference for the rest of the period. The period then starts at `prorationDate`, which is now
  by default.
- An upgrade with `prorationDate` before the period's start: applies at once and costs nothing, whatever it adds. The
  period stays.
- A downgrade, or `effectImmediate: 2`: waits for the renewal, and sends no e-mail when it applies.
- An immediate change to an incomplete subscription, after the period's end, or with `upgradeProration` off: bills a
  whole new period.
- `manualPayment` with an amount due: mails the invoice, and charges and changes nothing.

A change that applies at once drops the add-ons and the discount code that it does not name.

Other services
--------------
- Stripe: by default any `cus_X` exists and owns `pm_X`, and any `pm_` or `card_` id is a card, except
  `cus_missing...` and `pm_missing...`.
- Mail, webhooks: mail is recorded. Webhook endpoints are listed and never called.
- PayPal, wire transfer: PayPal pays if the customer has a payment method. A wire transfer is never paid.
- VAT number check: valid if it is two capitals and 2 to 13 capitals or digits, with a digit other than 0.

UniBee's faults, reproduced
---------------------------
- The self-hosted import drops `StripeUserId`, `StripePaymentMethod` and `discount`, and its tax is lost at renewal.
- An unbound customer's renewal goes unpaid, and binding them afterwards fails with `another gateway user exist`.
- A refused card leaves the Stripe customer bound, and the renewal charges another of their cards.
- Customers whose e-mails differ only in case or accents merge. A refused import leaves its customer behind.
- A repeated import revives a cancelled subscription and blanks its card. Binding the same card again does not refill
  it.
- Two imports of one id that overlap make two subscriptions. `--latency-ms` widens the gap.
- An upgrade charges at once unless `effectImmediate` is 2. A scheduled change drops its discount code, and its tax
  applies one renewal late.
- An applied update clears `cancelAtPeriodEnd`. It, or an appended trial, cancels whatever update is pending a moment
  later.
- An update that takes the metadata past 2,000 characters reports success and changes nothing. As in Go's JSON, `<`,
  `>` and `&` count as six each.
- A recurring code that no earlier invoice has used blocks every renewal, although the preview shows it.
- A colliding invoice id rolls back the code of the invoice that has the id. That other subscription still lists its
  discount, and renews without it.
- A free plan is never renewed, and expires unless `add_new_trial_start` has postponed its end.
- A product's name takes 200 characters. A plan's takes 500, but above 200 the import fails and leaves an active
  subscription that cannot be invoiced.
- A deleted draft plan keeps its external id.
- Credit passes through floating point, so some balances lose a cent: 29 one-cent credits take 0.28 off a bill.
- Values too long for their column are refused, unknown fields are dropped, and most empty lists are `null`.

Injected faults
---------------
Each is a share of calls from 0 to 1. A call meets one at most.

- `reset`: A closed connection. Written: no.
- `lose_reply`: A closed connection. Written: yes.
- `late_write`: A closed connection. Written: after `late_write_s` (0.5). A retry before then duplicates an import.
- `cut_json`: half a reply. Written: yes.
- `html_502`: An HTML page. Written: half of the time.
- `http_429`: HTTP 429, with `Retry-After` of `retry_after_s` (1). Written: no.
- `database_error`: HTTP 400, code 52. Written: no.
- `invoice_collision`: HTTP 400, `Duplicate entry`, on an import or an immediate update. Written: the import, without
  its invoice. A switch made just before loses its code.
- `empty_list`: success with no subscriptions, plans, products or discounts.

Two more dials take no share: `key_revoked` answers 401, and `slow_when_pushed` serves at most that many calls at
once.

From Python
-----------
`Sandbox` takes `port`, `edition`, `now`, `rate_limit`, `latency_ms`, `vat_rates` (`{"DE": 1900}`), `gateways`,
`merchant_id`, `seed`, `stripe` (a stand-in to share), `signed_up` (false leaves the VAT list empty), and
`switch_lag_s` (0.2), the delay before an applied update cancels a pending one.

- `charges`: every attempt to collect, in order, at the total of UniBee's invoice (`stripe.charges` has what left the
  cards): `subscription`, `customer`, `at`, `period_start`, `amount`, `currency`, `card`, `paid`, `kind`.
- `emails`: `(to, kind, at, name)`, where `name` is what the message greets with. Kinds: `invoice`, `invoice_paid`,
  `invoice_voided`, `payment_failed`, `updated`, `ending`, `resumed`, `cancelled`.
- `calls`, `writes`, `rate_limited`: calls by route; state-changing calls received; calls over the limit.
- `overlaps`: calls that arrived while another for the same customer was in flight. Reading during a late write does
  not count.
- `subscriptions()`, `users()`: lists of rows under the API's field names, with the true status, `discountCode` and
  `gatewayUserId`.
- `credit_of(customer)`, `decline(customer)`: what their credit is worth, in minor units; makes their card fail.
- `configure(**settings)`: changes `subscription/config` by API name, as in `incompleteExpireTime=30 * 86400`.
- `set_mail(on=False)`: takes the mail gateway away.
- `set_slow_queue(on=True)`: while on, a lapsed invoice is issued again before its credit and code are returned, as
  can happen to a yearly renewal.
- `tamper(subscription, **fields)`, `tamper_user`, `duplicate`, `remove`: plant differences, by external id and API
  field name.
- `faults.once(route, kind, skip=0)`: scripts one fault. `html_502_before` and `html_502_after` pick the side of the
  write.
- `faults.met`: how many calls met each kind.
- `on_call = hook`: calls `hook(route, body, "before" or "after")` around each admitted call, outside any lock.
- `restart(down_s)`: drops connections, and returns when it listens again with the same port and state.
"""

from migrate.sandbox.entities import Charge, Email
from migrate.sandbox.faults import Faults
from migrate.sandbox.unibee_stand_in import Sandbox

__all__ = ["Charge", "Email", "Faults", "Sandbox"]
