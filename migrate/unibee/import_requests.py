"""Builds the bodies of UniBee's two import calls."""

from datetime import UTC, datetime
from typing import Annotated, Any

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field, PlainSerializer
from pydantic.alias_generators import to_camel

from migrate.model.customer_details import import_metadata
from migrate.model.import_spec import ImportSpec, PlanRef, Step
from migrate.model.records import Subscription, card_of, gateway_of

RequestTime = Annotated[
    AwareDatetime, PlainSerializer(lambda time: time.astimezone(UTC).isoformat(" ", "seconds")[:19], return_type=str)
]


class _Body(BaseModel):
    model_config = ConfigDict(
        alias_generator=to_camel, populate_by_name=True, extra="forbid", frozen=True, defer_build=True
    )

    def body(self) -> dict[str, Any]:
        return self.model_dump(mode="json", by_alias=True, exclude_none=True)


class ImportDiscount(_Body):
    recurring: bool | None = None
    discount_amount: int | None = None
    discount_percentage: int | None = None  # 100 is 1%
    cycle_limit: int | None = None


class _Import(_Body):
    external_subscription_id: str
    external_plan_id: str | None = None
    plan_id: int | None = None
    email: str | None = None
    external_user_id: str | None = None
    quantity: int = 1
    country_code: str | None = None
    tax_percentage: int | None = None  # 1000 is 10%
    gateway: str
    gateway_payment_type: str | None = None
    current_period_start: RequestTime
    current_period_end: RequestTime


class ActiveSubscriptionImportReq(_Import):
    billing_cycle_anchor: RequestTime
    create_time: RequestTime
    first_paid_time: RequestTime | None = None
    expected_total_amount: int | None = None
    vat_number: str | None = None
    stripe_user_id: Annotated[str | None, Field(alias="StripeUserId")] = None
    stripe_payment_method: Annotated[str | None, Field(alias="StripePaymentMethod")] = None
    paypal_vault_id: str | None = None
    paypal_agreement_token: str | None = None
    discount: ImportDiscount | None = None
    features: str | None = None
    metadata: dict[str, Any] | None = None


class HistorySubscriptionImportReq(_Import):
    total_amount: int


def request_for(sub: Subscription, spec: ImportSpec, step: Step | None = None) -> _Import:
    """The import that a step sends; without a step, the last import that the spec makes."""
    terms = spec.terms
    if Step.HISTORY in terms.steps:
        return HistorySubscriptionImportReq(**_shared(sub, spec, terms.main.plan), total_amount=terms.import_total or 0)
    on_twin = Step.SWITCH in terms.steps or step == Step.IMPORT
    payment, by_stripe = sub.payment, gateway_of(sub.payment) == "stripe"
    return ActiveSubscriptionImportReq(
        **_shared(sub, spec, terms.twin if terms.twin and on_twin else terms.main.plan),
        billing_cycle_anchor=spec.anchor,
        create_time=_earliest(spec.period_start, sub.created_at or sub.started_at),
        first_paid_time=_earliest(
            spec.period_start, sub.first_paid_at or sub.trial_end or sub.started_at or sub.created_at
        ),
        expected_total_amount=terms.import_total,
        vat_number=sub.customer.vat_number if spec.send_vat_number else None,
        stripe_user_id=(by_stripe and payment.stripe_customer) or None,
        stripe_payment_method=card_of(payment) or None,
        paypal_vault_id=payment.paypal_vault or None,
        paypal_agreement_token=payment.paypal_agreement or None,
        discount=_inline_discount(spec),
        features=sub.features or None,
        metadata=import_metadata(sub, spec) or None,
    )


def _shared(sub: Subscription, spec: ImportSpec, plan: PlanRef) -> dict[str, Any]:
    return {
        "external_subscription_id": sub.id,
        "external_plan_id": plan.external_id or None,
        "plan_id": None if plan.external_id else plan.id,
        "email": sub.customer.email,
        "external_user_id": sub.customer.id or None,
        "quantity": spec.terms.main.quantity,
        "country_code": spec.country or None,
        "tax_percentage": spec.terms.tax_rate,
        "gateway": gateway_of(sub.payment),
        "gateway_payment_type": sub.payment.gateway_payment_type or None,
        "current_period_start": spec.period_start,
        "current_period_end": spec.renews_at,
    }


def _earliest(period_start: datetime, time: datetime | None) -> datetime:
    """Stripe lets a subscription be backdated; UniBee refuses one that was created after its period began."""
    return min(period_start, time) if time else period_start


def _inline_discount(spec: ImportSpec) -> ImportDiscount | None:
    rebate = spec.terms.rebate
    if rebate is None or rebate.code:
        return None
    amount, percent = rebate.amount or None, rebate.percent or None
    return ImportDiscount(
        recurring=True, discount_amount=amount, discount_percentage=percent, cycle_limit=rebate.renewals
    )
