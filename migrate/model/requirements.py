"""The plans, discount codes and credit setups that UniBee must have before a subscription can be imported."""

from typing import NamedTuple

from migrate.model.import_spec import Rebate
from migrate.model.records import Interval


class PlanRequirement(NamedTuple):
    external_id: str
    name: str
    amount: int
    currency: str
    interval: Interval
    role: str  # main, net price, twin or add-on
    product_id: str  # the source's
    product_name: str
    beside: str | int = ""  # the plan whose product a twin or an add-on must share


class CodeRequirement(NamedTuple):
    rebate: Rebate
    currency: str


class CreditRequirement(NamedTuple):
    currency: str
    rate: int


Requirement = PlanRequirement | CodeRequirement | CreditRequirement
