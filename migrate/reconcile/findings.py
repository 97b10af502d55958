"""What `reconcile` concludes about one subscription. There is one in memory for each, so it is kept small."""

from datetime import datetime
from enum import StrEnum
from functools import lru_cache
from typing import NamedTuple, TypeVar

from migrate.model.differences import Difference
from migrate.model.import_spec import BillingTerms
from migrate.model.records import Interval, Item

Value = TypeVar("Value")


class Agreement(StrEnum):
    MATCH = "match"
    DIFFERS = "differs"
    MISSING = "missing"
    DUPLICATE = "duplicate"
    EXTRA = "extra"


class Revenue(NamedTuple):
    """One renewal, in minor units: at the source before the migration, and in UniBee now."""

    currency: str = ""
    interval: Interval | None = None
    before: int = 0
    after: int = 0

    @classmethod
    def planned(cls, terms: BillingTerms) -> "Revenue":
        return cls(terms.currency, terms.interval, terms.recurring)

    @classmethod
    def listed(cls, items: tuple[Item, ...]) -> "Revenue":
        """At list prices, for a row whose bill was never worked out."""
        flat = [item for item in items if item.price.scheme == "flat" and item.price.amount]
        if not flat:
            return cls()
        currency, interval = flat[0].price.currency, flat[0].price.interval
        alike = [item for item in flat if (item.price.currency, item.price.interval) == (currency, interval)]
        return cls(currency, interval, sum((price.amount or 0) * quantity for price, quantity in alike))


class Finding(NamedTuple):
    id: str
    outcome: Agreement | None  # None: it stays at the source on purpose
    revenue: Revenue
    customer: str = ""
    unibee_id: str = ""
    due: datetime | None = None  # when it next renews, or should
    differences: tuple[Difference, ...] = ()
    warnings: tuple[Difference, ...] = ()
    stays_because: str = ""
    renews: bool = False  # UniBee will bill it when it is due
    at_stripe: bool = False  # its source is Stripe, so advice may name the `migrate stripe` commands

    def compacted(self) -> "Finding":
        """An equal finding that shares its revenue and its warnings with others, which saves a third of its memory."""
        return self._replace(revenue=_shared(self.revenue), warnings=_shared(self.warnings))

    @property
    def reason(self) -> str:
        """The one code under which its revenue gap is counted."""
        return self.differences[0].kind.value if self.differences else self.stays_because

    @property
    def urgency(self) -> tuple[bool, bool, float]:
        """Differences before warnings before matches, and the soonest date first."""
        return not self.differences, not self.warnings, self.due.timestamp() if self.due else float("inf")


@lru_cache(4096)
def _shared(value: Value) -> Value:
    return value
