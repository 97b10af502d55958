"""Pydantic models of UniBee's replies about customers, subscriptions and invoices, and their conversion to our values.

A field without a default is one that the server always sends, so a missing or renamed field is an `UnexpectedReply`.
Go writes an empty list or map as null, so those are nullable but still required. Fields not named here are ignored.
"""

import json
from datetime import UTC, datetime
from typing import Annotated, Any, Generic, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PlainValidator, ValidationError, create_model
from pydantic.alias_generators import to_camel

from migrate.model.identity import split_numbered_id
from migrate.model.unibee_state import DiscountCode, Invoice, Lines, RemoteCustomer, RemoteSubscription
from migrate.unibee.marks import QUIET_CANCEL_REASON
from migrate.unibee.replies import UnexpectedReply

Json = dict[str, Any]

CATALOGUE_STATUSES = {1: "draft", 2: "active"}
_STATUSES = {1: "pending", 2: "active", 4: "cancelled", 5: "expired", 7: "incomplete", 8: "processing", 9: "failed"}
_INVOICE_STATUSES = {1: "draft", 2: "open", 3: "paid", 4: "failed", 5: "cancelled", 6: "reversed"}
_RENEWAL_INVOICES = ("SubscriptionCycle", "SubscriptionDowngrade", "SubscriptionRenew")
_DETAILS = {"first_name", "last_name", "phone", "company_name", "address", "city", "zip_code", "vat_number"}
_RECURRING, _SUSPENDED, _UPDATE_OPEN, _EFFECT_NOW = 2, 2, 1, 1


class ReplyModel(BaseModel):
    model_config = ConfigDict(alias_generator=to_camel, defer_build=True)


class ListedModel(ReplyModel):
    """A row of a paged list. Its id shows whether two pages hold the same row."""

    id: int


M = TypeVar("M", bound=BaseModel)


def parse(model: type[M], data: object, route: str) -> M:
    """Validates `data`, which `route` answered. The error names the field and never its value, which may be private."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        first = error.errors(include_input=False)[0]
        place = ".".join(part for part in first["loc"] if isinstance(part, str)) or "data"
        fault = f"lacks the field {place}" if first["type"] == "missing" else f"has an unexpected value in {place}"
        raise UnexpectedReply(f"UniBee's reply to {route} {fault}") from None


def _time(seconds: object) -> datetime:
    if not isinstance(seconds, int):
        raise ValueError("not Unix seconds")
    try:
        return datetime.fromtimestamp(seconds, UTC)
    except (OverflowError, OSError) as error:
        raise ValueError("out of range") from error


def _json_list(text: object) -> object:
    return (json.loads(text or "null") or []) if isinstance(text, str) else text


def _or_empty(value: object) -> object:
    return {} if value is None else value


Time = Annotated[datetime, PlainValidator(_time)]
Metadata = Annotated[Json, BeforeValidator(_or_empty)]
Rows = Annotated[list[M], BeforeValidator(lambda value: [] if value is None else value)]


class Page(ReplyModel, Generic[M]):
    rows: list[M]
    total: int


def page_of(model: Any, field: str) -> type[Page[Any]]:
    """The model of a page that holds its rows under `field`."""
    return create_model(f"PageOf{model.__name__}", __base__=Page, rows=(Rows[model], Field(alias=field)))


class UserReply(ListedModel):
    external_user_id: str
    email: str
    country_code: str
    gateway_id: int
    payment_method: str
    tax_percentage: int
    status: int
    subscription_id: str
    first_name: str
    last_name: str
    phone: str
    company_name: str
    address: str
    city: str
    zip_code: str
    vat_number: str = Field(alias="vATNumber")
    metadata: Metadata

    def value(self) -> RemoteCustomer:
        details = self.model_dump(include=_DETAILS, by_alias=True)
        return RemoteCustomer(
            id=self.id,
            external_id=self.external_user_id,
            email=self.email,
            country=self.country_code,
            gateway_id=self.gateway_id,
            card=self.payment_method,
            tax_rate=self.tax_percentage,
            frozen=self.status == _SUSPENDED,
            latest_subscription=self.subscription_id,
            details={name: text for name, text in details.items() if text},
            metadata=self.metadata,
        )


def customer(raw: Json) -> RemoteCustomer:
    """The `user` in the reply to `user/update`."""
    return parse(UserReply, raw, "user/update").value()


class DiscountReply(ListedModel):
    code: str
    status: int
    is_deleted: int
    billing_type: int
    discount_percentage: int
    discount_amount: int
    currency: str
    cycle_limit: int
    start_time: int
    end_time: int
    plan_apply_type: int
    plan_ids: list[int] | None
    quantity: int
    advance: bool

    def value(self, now: datetime) -> DiscountCode:
        in_force = self.start_time <= now.timestamp() < (self.end_time or float("inf"))
        limited = self.plan_apply_type or self.plan_ids or self.quantity or self.advance
        return DiscountCode(
            id=self.id,
            code=self.code,
            percent=self.discount_percentage,
            amount=self.discount_amount,
            currency=self.currency.upper(),
            uses=self.cycle_limit,
            status="retired" if self.is_deleted else CATALOGUE_STATUSES.get(self.status, "retired"),
            unrestricted=self.billing_type == _RECURRING and in_force and not limited,
        )


class InvoiceReply(ListedModel):
    subscription_id: str
    invoice_name: str
    status: int
    period_start: Time
    period_end: Time
    currency: str
    discount_amount: int
    promo_credit_discount_amount: int
    total_amount: int

    def value(self) -> Invoice:
        return Invoice(
            status=_INVOICE_STATUSES.get(self.status, "preview"),
            is_renewal=self.invoice_name in _RENEWAL_INVOICES,
            starts=self.period_start,
            ends=self.period_end,
            currency=self.currency,
            discount=self.discount_amount,
            credit=self.promo_credit_discount_amount,
            total=self.total_amount,
        )


class NextInvoiceReply(ReplyModel):
    invoice: InvoiceReply


class UpdatePreviewReply(ReplyModel):
    total_amount: int


class AddonReply(ReplyModel):
    addon_plan_id: int
    quantity: int


# UniBee sends these as JSON inside a string, which is "" or "null" where there are none.
Addons = Annotated[list[AddonReply], BeforeValidator(_json_list)]


def _lines(plan_id: int, quantity: int, addons: list[AddonReply]) -> Lines:
    return ((plan_id, quantity), *sorted((addon.addon_plan_id, addon.quantity) for addon in addons))


class SubscriptionReply(ListedModel):
    subscription_id: str
    external_subscription_id: str
    user_id: int
    status: int
    plan_id: int
    product_id: int
    quantity: int
    addon_data: Addons
    currency: str
    tax_percentage: int
    current_period_start: Time
    current_period_end: Time
    billing_cycle_anchor: Time
    original_period_end: Time
    cancel_at_period_end: int
    cancel_or_expire_time: Time
    cancel_reason: str
    latest_invoice_id: str
    pending_update_id: str
    features: str
    metadata: Metadata


class OneSubscriptionReply(ReplyModel):
    subscription: SubscriptionReply


class SubscriptionDetailReply(ReplyModel):
    """A row of `subscription/list`, and the reply to an import."""

    subscription: SubscriptionReply
    user: UserReply | None
    latest_invoice: InvoiceReply | None
    discount: DiscountReply | None

    @property
    def id(self) -> int:
        return self.subscription.id

    def value(self) -> RemoteSubscription:
        own, latest = self.subscription, self.latest_invoice
        external_id, copy = split_numbered_id(own.external_subscription_id)
        billed_ahead = latest is not None and latest.period_start >= own.current_period_end
        return RemoteSubscription(
            id=own.subscription_id,
            number=own.id,
            external_id=external_id,
            customer_id=own.user_id,
            status=_STATUSES.get(own.status, "unknown"),
            lines=_lines(own.plan_id, own.quantity, own.addon_data),
            product_id=own.product_id,
            currency=own.currency,
            tax_rate=own.tax_percentage,
            period_start=own.current_period_start,
            period_end=own.current_period_end,
            anchor=own.billing_cycle_anchor,
            has_invoice=bool(own.latest_invoice_id),
            open_invoice=bool(latest and billed_ahead and _INVOICE_STATUSES.get(latest.status) in ("open", "paid")),
            switched=bool(own.metadata.get("SubscriptionUpdate")),
            ends=bool(own.cancel_at_period_end),
            discount=self.discount.value(own.current_period_end) if self.discount else None,
            has_pending=bool(own.pending_update_id),
            features=own.features,
            metadata=own.metadata,
            ended_at=own.cancel_or_expire_time if own.cancel_or_expire_time.timestamp() else None,
            copy=copy,
            withdrawn=_STATUSES.get(own.status) == "cancelled" and own.cancel_reason == QUIET_CANCEL_REASON,
            trial_from=own.original_period_end if own.original_period_end < own.current_period_end else None,
        )


class PendingUpdateReply(ReplyModel):
    status: int
    effect_immediate: int
    update_plan_id: int
    update_quantity: int
    update_addon_data: Addons


class PendingUpdatesReply(ReplyModel):
    subscription_pending_update_details: Rows[PendingUpdateReply]

    def value(self) -> Lines:
        """What the newest open update will change to at the period's end."""
        for update in self.subscription_pending_update_details:
            if update.status == _UPDATE_OPEN and update.effect_immediate != _EFFECT_NOW:
                return _lines(update.update_plan_id, update.update_quantity, update.update_addon_data)
        return ()


class PaymentMethodReply(ReplyModel):
    method: Json | None


class PaymentMethodsReply(ReplyModel):
    method_list: list[Json] | None


class CreditTransactionReply(ListedModel):
    name: str
    currency: str
    delta_amount: int
