"""Every reason and warning that a run can give: its stable code, what it means and what to do next."""

from enum import StrEnum
from typing import Self

from migrate.model.records import Reason

# In a table the default fills every row, so without --only it would take all other customers off their cards.
_WITHOUT_A_CARD = (
    "Ask for a card first, or move it with --only ID --default gateway=wire_transfer to have UniBee send invoices."
)


class Explained(StrEnum):
    """A stable code that carries its own meaning and advice."""

    summary: str
    next_step: str

    def __new__(cls, code: str, summary: str = "", next_step: str = "", *_: object) -> Self:
        member = str.__new__(cls, code)
        member._value_, member.summary, member.next_step = code, summary, next_step
        return member


class Outlook(StrEnum):
    """What it takes to move a held subscription."""

    WAITS = "waits"  # it moves by itself in a later run
    DECISION = "decision"  # the user has to fix or allow something
    STAYS = "stays"  # UniBee cannot bill it the same

    @property
    def label(self) -> str:
        return {"waits": "moves by itself on a date", "decision": "needs your decision", "stays": "cannot move"}[self]


class Code(Explained):
    outlook: Outlook

    def __init__(self, code: str, summary: str = "", next_step: str = "", outlook: Outlook = Outlook.DECISION) -> None:
        self.outlook = outlook

    def because(self, message: str) -> Reason:
        return Reason(self.value, message)

    # Reading
    BAD_VALUE = "bad_value", "A cell cannot be read", "Correct the cell, or the mapping's format for that column."
    MISSING_VALUE = "missing_value", "A needed cell is empty", "Fill it in, or give --default FIELD=VALUE."
    MALFORMED_ROW = "malformed_row", "A row is damaged", "Repair its quoting or its cells, or export again."
    DAMAGED_ID = "damaged_id", "A spreadsheet destroyed an id", "Export again, and do not save it from a spreadsheet."
    CONFLICTING_ROWS = "conflicting_rows", "Rows with one id disagree", "Keep the right row and delete the others."
    INTERVAL_UNKNOWN = "interval_unknown", "The billing interval is unclear", "Add the prices export."
    UNSUPPORTED_TERMS = (
        "unsupported_terms",
        "Terms that UniBee cannot repeat",
        "Simplify them at the source and export again, or move this one by hand.",
        Outlook.STAYS,
    )
    UNMATCHED_ROW = (
        "unmatched_row",
        "A companion row that joins nothing may be its own",
        "Correct the id in that row, or delete the row.",
    )
    NOT_LISTED = "not_listed", "Missing from a companion file", "Export that file again, without a filter."
    UNSETTLED_COLUMN = (
        "unsettled_column",
        "An unread column may change the bill",
        "In the mapping, map the column under [columns], or add it to `ignored` if it has no effect.",
    )
    AMOUNT_UNCONFIRMED = "amount_unconfirmed", "Amount taken as the price of one unit", "Add the prices export."

    # Nothing to migrate
    ENDED = "ended", "Already over", "Nothing. Add --include-history to keep it in UniBee as a past subscription."
    NEVER_BEGAN = "never_began", "Never began", "Nothing to do."
    OTHER_PRODUCT = "other_product", "Left out by --product or --exclude-product", "Nothing: it stays at the source."
    NO_HISTORY = "no_history", "No paid period to keep as history", "Nothing to do."

    # The subscription at the source
    UNPAID = (
        "unpaid",
        "The current period is not paid",
        "Let the source collect or cancel it, then export again.",
        Outlook.WAITS,
    )
    PAUSED = ("paused", "Paused at the source", "Export again once it has resumed.", Outlook.WAITS)
    SHOWN_AS_ACTIVE = (
        "shown_as_active",
        "Paused until a date",
        "Add --accept-status-change: UniBee then shows it as active, and charges for any upgrade during the pause.",
    )
    NOT_STARTED = ("not_started", "Has not started yet", "Export again once its first period has begun.", Outlook.WAITS)
    RENEWAL_PENDING = (
        "renewal_pending",
        "The source has not collected the last renewal yet",
        "Export again once it is paid. Stripe charges about an hour after a renewal.",
        Outlook.WAITS,
    )
    ENDS_WITHOUT_CARD = (
        "ends_without_card",
        "The source stops it unless a card is added",
        "Export again once the customer has added a card, or the source has stopped it.",
        Outlook.WAITS,
    )
    PENDING_CHARGES = (
        "pending_charges",
        "Charges wait for its next invoice",
        "Let the source bill this renewal, then export again.",
        Outlook.WAITS,
    )
    STALE_PERIOD = ("stale_period", "The period in the export is over", "Export again.", Outlook.WAITS)
    RENEWS_SOON = (
        "renews_soon",
        "Renews too soon to move",
        "Let the source bill this renewal, then export again.",
        Outlook.WAITS,
    )
    ANCHOR_UNCLEAR = (
        "anchor_unclear",
        "The renewal day is unclear",
        "Give the true anchor in a column, and map it.",
    )
    STUB_AFTER_TRIAL = (
        "stub_after_trial",
        "A part period follows the trial",
        "Let the source bill that part period, then export again.",
        Outlook.WAITS,
    )
    ENDS_LATER = (
        "ends_later",
        "Set to end on another date",
        "Let it end at the source, or move it in its last period.",
        Outlook.WAITS,
    )
    CHANGES_LATER = (
        "changes_later",
        "A change is scheduled for another date",
        "Move it in the period before the change.",
        Outlook.WAITS,
    )
    SCHEDULE_PENDING = (
        "schedule_pending",
        "UniBee cannot keep its scheduled changes",
        "Export again once the source has made them.",
        Outlook.WAITS,
    )
    CHANGE_SHOWN_EARLY = (
        "change_shown_early",
        "Its price rises at a later renewal",
        "Add --accept-status-change: it pays the old total until then, but has the new plan and seat price at once.",
    )

    # The customer
    NO_EMAIL = "no_email", "No e-mail address", "Add it at the source or in the file."
    BAD_EMAIL = "bad_email", "Not an e-mail address", "Correct it at the source or in the file."
    NO_COUNTRY = "no_country", "No country", "Add it to the customers export, or give --default country=XX."
    SHARED_EMAIL = "shared_email", "Customers share an e-mail", "Give each their own address: UniBee would merge them."
    EMAIL_TAKEN = (
        "email_taken",
        "The e-mail belongs to another UniBee customer",
        "Change one address, or give that customer this external id in UniBee.",
    )
    CUSTOMER_FROZEN = "customer_frozen", "The customer is suspended in UniBee", "Resume the customer in UniBee."
    SECOND_IN_PRODUCT = (
        "second_in_product",
        "A second subscription in one product",
        "Add --accept-product-copy: it then has a copy of the product, which your application must know.",
    )
    PRODUCT_TAKEN = (
        "product_taken",
        "UniBee may have it already, under another id",
        "If that one is the same or replaces it, end it at the source. Otherwise map it to a plan in another product.",
    )
    CARD_CONFLICT = "card_conflict", "One customer, two ways to pay", "Settle on one: UniBee keeps one for a customer."
    GATEWAY_UNKNOWN = (
        "gateway_unknown",
        "The payment method cannot follow",
        _WITHOUT_A_CARD,
    )
    BANK_DEBIT = (
        "bank_debit",
        "Pays by bank debit, which UniBee would take up to three times",
        _WITHOUT_A_CARD,
        Outlook.STAYS,
    )
    PAYMENT_TERMS = (
        "payment_terms",
        "UniBee would expire it before the invoice is due",
        "Raise incompleteExpireTime in UniBee's subscription settings, or add --accept-payment-terms.",
    )

    # The bill
    NO_PRICE = "no_price", "No price or plan id", "Fill it in."
    NOT_FLAT_PRICE = (
        "not_flat_price",
        "Metered or tiered price",
        "Move a metered one by hand. For a tiered one, give an export that has the tiers.",
        Outlook.STAYS,
    )
    FREE_PLAN = (
        "free_plan",
        "Free plan",
        "Add --accept-status-change: UniBee then shows it as a trial of 50 years, which an upgrade ends.",
    )
    PRICE_FLATTENED = (
        "price_flattened",
        "A tiered or package price becomes one amount",
        "Add --accept-flat-terms: the seat count is lost, so one more unit in UniBee costs the whole total again.",
    )
    DISCOUNTS_MERGED = (
        "discounts_merged",
        "Its discounts become one code on the whole bill",
        "Add --accept-flat-terms: invoices then show one discount, which may not follow a change of seats.",
    )
    DISCOUNT_CHANGES = (
        "discount_changes",
        "The sum of its discounts is yet to change",
        "Export again once the shorter ones have run out.",
        Outlook.WAITS,
    )
    TAX_RATES_MERGED = (
        "tax_rates_merged",
        "Several tax rates become one",
        "Add --accept-flat-terms: invoices then show their sum, and no longer each tax.",
    )
    TAX_UNKNOWN = (
        "tax_unknown",
        "The source works out the tax itself",
        "Put the rate in the file, or set up a VAT gateway and add --accept-tax-change.",
    )
    TAX_UNCONFIRMED = (
        "tax_unconfirmed",
        "Automatic tax may not charge the default rate",
        "Do what the message says, or put each row's own rate in the file.",
    )
    TAX_DIFFERS = "tax_differs", "UniBee would apply another tax rate", "Change it there, or add --accept-tax-change."
    TAX_FROZEN = (
        "tax_frozen",
        "Automatic tax becomes a fixed rate",
        "Without a VAT gateway the rate no longer follows the law or the address. --accept-tax-change allows that.",
    )
    TAX_CONFLICT = "tax_conflict", "One customer, two tax rates", "Settle on one: UniBee keeps one for a customer."
    DISCOUNT_UNKNOWN = (
        "discount_unknown",
        "The discount's terms or end are unknown",
        "Add the coupons export, or a column with the date on which a timed coupon ends.",
    )
    COUPON_SCOPE_UNKNOWN = (
        "coupon_scope_unknown",
        "The coupon may cover only some items",
        "If your coupons are not limited to products, give --default coupons_cover_all_items=true.",
    )
    CUSTOMER_COUPON = (
        "customer_coupon",
        "A coupon on the Stripe customer would change the charge",
        "At Stripe, move the coupon from the customer to the subscriptions that have it, then export again.",
    )
    CUSTOMER_OWES = "customer_owes", "The customer owes money", "Collect or clear the balance, then export again."
    CREDIT_DIFFERS = (
        "credit_differs",
        "Credit would be spent differently",
        "Let the source use it up, or refund it, then export again.",
    )
    ROUNDING_DIFFERS = (
        "rounding_differs",
        "UniBee cannot reach the exact amount",
        "Add --accept-rounding to allow the difference, or move it by hand.",
    )
    TOTAL_DIFFERS = "total_differs", "The stated total does not add up", "Check the price, quantity, tax and discount."
    PREVIEW_DIFFERS = (
        "preview_differs",
        "Stripe's preview shows another next invoice",
        "Export again. If it still differs, look at its upcoming invoice at Stripe, and move it by hand.",
    )
    NEEDS_EMAIL_CONSENT = "needs_email_consent", "UniBee would e-mail the customer", "Add --allow-customer-email."

    # What UniBee has
    PLAN_UNPRICED = (
        "plan_unpriced",
        "The file names a plan without its price",
        "Give its amount, currency and interval in a mapping's plan table, or make it in UniBee's portal.",
    )
    PLAN_MISSING = "plan_missing", "A plan is not in UniBee yet", "Run `migrate plans FILE... --create`."
    PLAN_DIFFERS = (
        "plan_differs",
        "The plan in UniBee has other terms",
        "Point the price at another plan in the mapping's plan table.",
    )
    SETUP_MISSING = (
        "setup_missing",
        "A discount code or credit setup is missing",
        "Run `migrate plans FILE... --create`.",
    )
    SETTING_CONFLICT = "setting_conflict", "A UniBee setting is in the way", "Change that setting for the migration."
    CURRENCY_UNSUPPORTED = (
        "currency_unsupported",
        "UniBee lacks the currency",
        "Keep these at the source.",
        Outlook.STAYS,
    )
    INTERVAL_UNSUPPORTED = (
        "interval_unsupported",
        "UniBee lacks the interval",
        "Keep these at the source.",
        Outlook.STAYS,
    )
    GATEWAY_MISSING = "gateway_missing", "The gateway is not set up in UniBee", "Set it up under Configuration."
    CHANGED_IN_UNIBEE = (
        "changed_in_unibee",
        "In UniBee already, and different there",
        "Compare with `migrate reconcile`, and settle it by hand. It is never overwritten.",
    )
    CHANGED_AT_SOURCE = (
        "changed_at_source",
        "Changed at the source since its import",
        "If you stopped it there yourself, add --expect-stopped. If the customer cancelled, end it in UniBee too. "
        "Otherwise run a fresh export; if that holds it, `migrate undo FILE... --only ID` and run again.",
    )
    REVERTS_UPDATE = (
        "reverts_update",
        "It would take back an earlier update",
        "Check that this export is the newest. If the customer really went back, add --allow-revert.",
    )
    TAKEN_OVER = "taken_over", "Ended at the source, and billed by UniBee", "Nothing to do."
    DUPLICATE_IN_UNIBEE = "duplicate_in_unibee", "In UniBee more than once", "Cancel the extra one in UniBee."

    # Sending
    REFUSED = "refused", "UniBee refused it", "Fix what the message names, then `migrate retry`."
    CARD_REFUSED = (
        "card_refused",
        "UniBee cannot charge this card",
        "Check that UniBee's gateway has this Stripe account's key, and that the card exists. Then `migrate retry`.",
    )
    OUT_OF_RETRIES = "out_of_retries", "UniBee kept failing", "Run `migrate retry`."
    INTERRUPTED = "interrupted", "The run stopped partway", "Run it again, or `migrate retry`."
    NOT_READ_BACK = (
        "not_read_back",
        "UniBee shows something else than was sent",
        "See `migrate show ID`. Fix it and `migrate retry`, or `migrate undo --only ID`.",
    )
    UNDONE = (
        "undone",
        "Taken back by `migrate undo`",
        "To move it anew, give it to `migrate run` again, or run `migrate stripe sync --retry-failed --only ID`.",
    )

    # Stopping Stripe, resuming it, and undoing
    NOT_A_MATCH = "not_a_match", "It does not reconcile", "See `migrate reconcile --only ID`, and fix it first."
    ENDS_ANYWAY = "ends_anyway", "It does not renew in either system", "Nothing to do."
    NOT_AT_STRIPE = (
        "not_at_stripe",
        "Stripe does not have it",
        "Check the key's account and mode. If another biller has it, end it there with its period.",
    )
    PERIOD_MOVED = (
        "period_moved",
        "Its period at Stripe is not the imported one",
        "`migrate undo --only ID` and migrate it anew. If both have billed, refund one and end it at Stripe.",
    )
    ON_A_SCHEDULE = (
        "on_a_schedule",
        "A schedule manages it at Stripe",
        "Run `migrate stripe stop` again. Only version 0.1 left such a subscription running.",
    )
    STRIPE_REFUSED = "stripe_refused", "Stripe refused the change", "Do what the message says, then run this again."
    CANNOT_RESUME = (
        "cannot_resume",
        "Stripe cannot be made to renew it from here",
        "Leave it to UniBee, or restart it at Stripe and run this again.",
    )
    CANCELLED_AFTER_STOP = (
        "cancelled_after_stop",
        "The customer has cancelled since it was stopped",
        "End it in UniBee with its period. It stays cancelled at Stripe.",
    )
    BOTH_WILL_BILL = (
        "both_will_bill",
        "Stripe and UniBee are both set to bill it",
        "Run `migrate undo` to leave it to Stripe, or `migrate stripe stop` to leave it to UniBee.",
    )
    NOT_CREATED_HERE = (
        "not_created_here",
        "This ledger did not create it",
        "First make the source bill it again, then cancel it in UniBee by hand.",
    )
    ALREADY_BILLED = (
        "already_billed",
        "UniBee has billed it, or is about to",
        "Leave it to UniBee, and keep it stopped at the source. To go back all the same, cancel and refund it by hand.",
    )
    STOPPED_AT_STRIPE = (
        "stopped_at_stripe",
        "Stripe will not renew it",
        "Set STRIPE_API_KEY to a key of its account, and `migrate undo` resumes it first.",
    )
    ENDS_AT_SOURCE = (
        "ends_at_source",
        "The source may not renew it",
        "Restart it at the source and give a fresh export. Only if the customer has left, cancel it in UniBee.",
    )
    UNDO_CUT_SHORT = "undo_cut_short", "UniBee did not finish the undo", "Run `migrate undo` again."
    CREDIT_STAYS = "credit_stays", "Carried credit could not be taken back", "Correct the balance in UniBee by hand."
    CANNOT_RETURN = (
        "cannot_return",
        "It cannot come back under the same id",
        "Nothing now. If it is migrated again, it becomes a new subscription in UniBee, with ~copy2 after its id.",
    )
    INVOICE_VOIDED = (
        "invoice_voided",
        "UniBee tells the customer by e-mail that the renewal invoice it had sent them is cancelled",
        "Nothing to do. The source bills that renewal.",
    )
    TAX_STAYS = "tax_stays", "The carried tax rate stays on the customer", "Change it in UniBee if it matters."

    # Handing over with `stripe sync`
    GIVEN_BACK = (
        "given_back",
        "It changed, so Stripe bills it for now",
        "Nothing to do. A later pass moves it on its new terms.",
        Outlook.WAITS,
    )
    HANDOVER_FAILED = (
        "handover_failed",
        "Its handover failed and was taken back, so Stripe bills it",
        "Fix what the message names, then run `migrate stripe sync --retry-failed`.",
    )
    SETTLE_BY_HAND = (
        "settle_by_hand",
        "Stripe and UniBee disagree, and it can neither follow nor go back",
        "Before its deadline, make UniBee bill what the customer should pay, and make sure that Stripe does not. "
        "After it, also refund or collect the difference.",
    )

    # Warnings: the row is imported
    NO_CARD = (
        "no_card",
        "No card in the export",
        "Add the customers export, or columns with the ids of the Stripe customer and card.",
    )
    NO_AUTO_CHARGE = "no_auto_charge", "Will not charge by itself", "Ask the customer to pay, or to add a way to pay."
    CARD_EXPIRES = "card_expires", "The card expires before the renewal", "Ask the customer for a new card."
    BILLED_ELSEWHERE = (
        "billed_elsewhere",
        "The payment provider goes on billing by itself",
        "Cancel it at that provider before its renewal, or the customer is billed by both.",
    )
    TAX_ASSUMED = "tax_assumed", "The default tax rate may not apply", "Compare it with the customer's last invoice."
    PRICE_UNCHECKED = "price_unchecked", "The file gives no amount to check", "Add an expectedTotalAmount column."
    TAX_CHANGED = "tax_changed", "The tax rate changes, as accepted", "Tell the customer."
    ROUNDED = "rounded", "The bill moves by rounding, as accepted", "Nothing to do."
    RESHAPED = (
        "reshaped",
        "The same bill in another form, as accepted",
        "Check that your application and your books allow for it.",
    )
    DISCOUNT_AS_AMOUNT = (
        "discount_as_amount",
        "Discount carried as a fixed amount, to keep the exact bill",
        "Nothing now. It will not grow with the quantity.",
    )
    AS_IMPORTED = (
        "as_imported",
        "Left as imported: this export is faulty, or shows less",
        "Correct it at the source too, or give the whole export.",
    )
    UPDATED = "updated", "Changed at the source, and the change follows", "Check that this export is the newest."
    APPLIED_AT_STRIPE = (
        "applied_at_stripe",
        "Stripe applies the customer's balance or coupon to UniBee's charge",
        "Leave it on the Stripe customer. The card pays as before, but UniBee's invoice does not show it.",
    )
    EXPIRES_UNPAID = (
        "expires_unpaid",
        "UniBee expires it if the invoice is paid late",
        "Tell the customer, or raise incompleteExpireTime in UniBee's subscription settings.",
    )
    ADDONS_AT_RENEWAL = (
        "addons_at_renewal",
        "The add-ons are missing in UniBee until the first renewal",
        "Until then, keep granting them in your application, and make changes take effect at the period's end.",
    )
    REISSUE_RISK = (
        "reissue_risk",
        "A yearly invoice can lose its credit or discount when UniBee issues it again",
        "Run `migrate reconcile` in the last two days before its renewal.",
    )
    MAIL_AT_RENEWAL = "mail_at_renewal", "Only in ledgers of version 0.1; no such e-mail is sent", "Nothing to do."
    LEFT_BEHIND = "left_behind", "Something is not carried", "Add it in UniBee by hand if it matters."
    KEPT_IN_UNIBEE = "kept_in_unibee", "UniBee's own customer details are kept", "Change them there if they are wrong."


# Reasons that go away with `migrate plans --create` or one option, and say nothing against the subscription itself.
PASSING = frozenset({Code.NEEDS_EMAIL_CONSENT, Code.PLAN_MISSING, Code.SETUP_MISSING})

# Reasons that come from what Stripe's dashboard leaves out of its CSV files, and that its API export does not have.
IN_STRIPES_API = frozenset(
    {
        Code.ANCHOR_UNCLEAR,
        Code.NO_PRICE,
        Code.DISCOUNT_UNKNOWN,
        Code.COUPON_SCOPE_UNKNOWN,
        Code.NO_CARD,
        Code.NO_COUNTRY,
    }
    | {Code.TAX_UNKNOWN, Code.TAX_UNCONFIRMED}
)
