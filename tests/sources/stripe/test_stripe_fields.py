import re
from pathlib import Path

import pytest
import stripe

from migrate.sources.stripe import stripe_fields
from tests.sources.stripe.test_stripe_json import line, read

OBJECTS = {
    stripe.Subscription: stripe_fields.SUBSCRIPTION,
    stripe.SubscriptionItem: stripe_fields.ITEM,
    stripe.Price: stripe_fields.PRICE,
    stripe.Discount: stripe_fields.DISCOUNT,
    stripe.Coupon: stripe_fields.COUPON,
    stripe.Customer: stripe_fields.CUSTOMER,
}


def listed(fields):
    return [*fields.read.split(), *fields.no_effect.split(), *fields.holds]


def sdk_fields(kind, names, prefix=""):
    """The SDK's fields. A nested object is opened where the lists name one of its fields."""
    for name in kind.__annotations__.keys() - {"OBJECT_NAME"}:
        if any(other.startswith(f"{prefix}{name}.") for other in names):
            yield from sdk_fields(kind._inner_class_types[name], names, f"{prefix}{name}.")
        else:
            yield prefix + name


@pytest.mark.parametrize("kind", OBJECTS, ids=lambda kind: kind.__name__)
def test_every_field_of_the_installed_sdk_is_in_exactly_one_list(kind):
    names = listed(OBJECTS[kind])
    assert sorted(sdk_fields(kind, names)) == sorted(names)


def test_the_readers_name_every_field_that_is_listed_as_read():
    readers = set(Path(stripe_fields.__file__).parent.glob("*.py")) - {Path(stripe_fields.__file__)}
    quoted = set(re.findall(r'"(\w+)"', "".join(path.read_text(encoding="utf-8") for path in readers)))
    names = {part for fields in OBJECTS.values() for name in fields.read.split() for part in name.split(".")}
    assert {name.removesuffix("_decimal") for name in names} - quoted == set()


@pytest.mark.parametrize(
    ("fields", "subscription_with"),
    [
        (stripe_fields.SUBSCRIPTION, lambda value: read(**value)),
        (stripe_fields.ITEM, lambda value: read([line(**value)])),
        (stripe_fields.PRICE, lambda value: read([line(value)])),
        (stripe_fields.CUSTOMER, lambda value: read(payer=value)),
    ],
)
def test_a_holding_field_holds_when_it_is_set_and_only_then(fields, subscription_with):
    for path, finding in fields.holds.items():
        name, _, inner = path.partition(".")
        for value, expected in ((True, [f"s.json, line 7: {finding}"]), (None, [])):
            problems = subscription_with({name: {inner: value} if inner else value}).problems
            assert [problem.message for problem in problems] == expected
