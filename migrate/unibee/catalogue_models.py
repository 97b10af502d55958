"""Pydantic models of UniBee's replies about the merchant: its settings, gateways, VAT rates, products and plans.

The rules for required and nullable fields are those of `reply_models`.
"""

import json
import re
from contextlib import suppress
from typing import Any, get_args

from pydantic import Field, TypeAdapter, ValidationError

from migrate.model.records import Interval, Unit
from migrate.model.unibee_state import CreditSetup, Edition, Plan, Product, Vat, VatRule, WebhookEndpoint
from migrate.unibee.marks import MADE_BY, SOURCE_PRODUCT
from migrate.unibee.reply_models import (
    CATALOGUE_STATUSES,
    ListedModel,
    Metadata,
    ReplyModel,
    Rows,
)

_PLAN_KINDS = {1: "main", 2: "addon"}


class MerchantReply(ReplyModel):
    id: int
    name: str
    company_name: str


class CurrencyReply(ReplyModel):
    code: str = Field(alias="Currency")
    scale: int = Field(alias="Scale")


class ProfileReply(ReplyModel):
    merchant: MerchantReply
    currencies: Rows[CurrencyReply] = Field(alias="Currency")


class MailKeyReply(ReplyModel):
    send_grid_key: str


class LicenceReply(ReplyModel):
    rate_limit: int = Field(alias="APIRateLimit")


class WebhookEndpointReply(ReplyModel):
    webhook_url: str
    webhook_events: list[str] | None

    def value(self) -> WebhookEndpoint:
        """Without the user, password and query of the address, where a secret may be."""
        address = re.sub(r"(?<=//)[^/]*@|[?#].*", "", self.webhook_url)
        return WebhookEndpoint(address, frozenset(self.webhook_events or ()))


class WebhookEndpointsReply(ReplyModel):
    endpoint_list: Rows[WebhookEndpointReply]


class GatewayReply(ReplyModel):
    gateway_id: int
    gateway_name: str
    is_default: bool


class GatewaysReply(ReplyModel):
    gateways: Rows[GatewayReply]

    def value(self) -> dict[str, int]:
        return {gateway.gateway_name: gateway.gateway_id for gateway in self.gateways if gateway.is_default}


class VatRuleReply(ReplyModel):
    """The merchant writes these rules by hand, and the server takes an absent field for its zero value."""

    gateway_names: str | None = None
    valid_country_codes: str | None = None
    tax_percentage: int | None = None
    ignore_vat_number: bool | None = None

    def value(self) -> VatRule:
        gateways, countries = self.gateway_names or "", self.valid_country_codes or ""
        return VatRule(gateways, countries, self.tax_percentage or 0, bool(self.ignore_vat_number))


class BillingSettingsReply(ReplyModel):
    downgrade_effect_immediately: bool
    upgrade_proration: bool
    incomplete_expire_time: int
    try_automatic_payment_before_period_end: int
    vat_rules_json: str = Field(alias="gatewayVATRule")

    def vat_rules(self) -> tuple[VatRule, ...]:
        """No rules where the text is not a list of rules, since the server ignores such a text too."""
        try:
            rules = TypeAdapter(list[VatRuleReply]).validate_json(self.vat_rules_json)
        except ValidationError:
            return ()
        return tuple(rule.value() for rule in rules)


class SubscriptionConfigReply(ReplyModel):
    config: BillingSettingsReply


class VatCountryReply(ReplyModel):
    gateway: str
    country_code: str
    standard_tax_percentage: int


class VatCountriesReply(ReplyModel):
    vat_country_list: Rows[VatCountryReply]

    def value(self, rules: tuple[VatRule, ...], edition: Edition) -> Vat | None:
        """None where the server applies no rates. Sign-up lists a "default" gateway, which only the cloud applies."""
        without_rates = {"github"} if edition == Edition.CLOUD else {"github", "default"}
        countries = [country for country in self.vat_country_list if country.gateway not in without_rates]
        rates = {country.country_code.upper(): country.standard_tax_percentage for country in countries}
        return Vat(rates, rules) if rates else None


class CreditConfigReply(ReplyModel):
    type: int
    currency: str
    exchange_rate: int
    recurring: int
    payout_enable: int
    discount_code_exclusive: int

    def value(self) -> CreditSetup:
        spent_on_renewals = bool(self.recurring and self.payout_enable)
        return CreditSetup(self.exchange_rate, spent_on_renewals, bool(self.discount_code_exclusive))


class CreditConfigsReply(ReplyModel):
    credit_configs: Rows[CreditConfigReply]


class ProductReply(ListedModel):
    product_name: str
    meta_data: str  # JSON as text, or empty

    def value(self) -> Product:
        metadata = None
        with suppress(ValueError):
            metadata = json.loads(self.meta_data)
        source_id = metadata.get(SOURCE_PRODUCT, "") if isinstance(metadata, dict) else ""
        return Product(self.id, self.product_name, str(source_id))


class PlanReply(ListedModel):
    external_plan_id: str
    plan_name: str
    amount: int
    currency: str
    interval_unit: str
    interval_count: int
    product_id: int
    type: int
    status: int
    disable_auto_charge: int
    binding_addon_ids: str
    publish_status: int
    metadata: Metadata

    def value(self) -> Plan:
        unit: Any = self.interval_unit.lower()
        return Plan(
            id=self.id,
            external_id=self.external_plan_id,
            name=self.plan_name,
            amount=self.amount,
            currency=self.currency.upper(),
            interval=Interval(unit, max(self.interval_count, 1)) if unit in get_args(Unit) else None,
            product_id=self.product_id,
            kind=_PLAN_KINDS.get(self.type, "one-time"),
            status=CATALOGUE_STATUSES.get(self.status, "retired"),
            auto_charge=not self.disable_auto_charge,
            made_by_us=MADE_BY.items() <= self.metadata.items(),
            addon_ids=frozenset(int(part) for part in self.binding_addon_ids.split(",") if part.isdigit()),
            published=self.publish_status == 2,
        )


class PlanRowReply(ReplyModel):
    plan: PlanReply

    @property
    def id(self) -> int:
        return self.plan.id


class PlanDetailReply(ReplyModel):
    plan: PlanRowReply
