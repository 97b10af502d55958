"""Builds the import of a subscription that is over, which UniBee keeps as history."""

from datetime import datetime, timedelta

from migrate.model.import_spec import BillingTerms, ImportSpec, PlanLine, Step
from migrate.model.records import Subscription, Tax
from migrate.precheck import bill_arithmetic
from migrate.precheck.decision_builder import DecisionBuilder
from migrate.precheck.plan_matching import PlanMatcher, variant_of
from migrate.precheck.pricing import main_first


def last_period(sub: Subscription, now: datetime) -> tuple[datetime, datetime] | None:
    """UniBee takes only a period that is wholly past, with a price above 0."""
    ends = [time for time in (sub.period_end, sub.ends_at) if time]
    if sub.problems or not sub.items or not sub.period_start or not ends or not sub.period_start < min(ends) < now:
        return None
    price = main_first(sub.items)[0].price
    return (sub.period_start, min(ends)) if price.scheme == "flat" and price.id and price.amount != 0 else None


def history_spec(
    builder: DecisionBuilder, period: tuple[datetime, datetime], matcher: PlanMatcher
) -> ImportSpec | None:
    sub = builder.subscription
    items = [item._replace(price=matcher.completed(item.price)) for item in main_first(sub.items)]
    price, quantity = items[0]
    if not variant_of(price) or not price.amount:
        return None
    lines = [(item.price.amount or 0) * item.quantity for item in items]
    total = sub.stated_total or bill_arithmetic.source_total(lines, None, sub.tax or Tax())
    plan = matcher.resolve(matcher.need(price, price.amount), builder)
    terms = BillingTerms(PlanLine(plan, quantity), "", price.currency, price.interval, (Step.HISTORY,), total, ())
    rate = int(sub.tax.percent * 100) if sub.tax else 0
    start, end = period
    return ImportSpec(terms._replace(tax_rate=rate), start, end, start, sub.customer.country, timedelta(0))
