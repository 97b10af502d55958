"""Keeps the subscriptions that `stripe sync` read from Stripe on disk, and offers them as an export would."""

import pickle
import threading
from collections.abc import Callable, Iterable, Iterator
from copy import copy
from itertools import groupby
from operator import itemgetter
from typing import Any, Self

from migrate.model.errors import InputError
from migrate.model.identity import fold
from migrate.model.records import Account, SourceRow, Subscription
from migrate.reports.run_summary import LIVE_STRIPE
from migrate.sources import ReadOptions, json_formats
from migrate.sources.accounts import MergeRules, accounts_among
from migrate.sources.row_counts import InputFile, RowCounts
from migrate.sources.stripe import stripe_subscription
from migrate.sources.tables.mapping_loader import checked_defaults, load_mapping
from migrate.sources.tables.prices import PriceBook
from migrate.stripe.sdk_connection import Json
from migrate.system.scratch_database import scratch_database

_ORIGIN = "Stripe's list"
_SCHEMA = """CREATE TABLE listed (position INTEGER PRIMARY KEY, id UNIQUE, group_key, record);
CREATE INDEX by_group ON listed (group_key)"""
_BATCH = 200
_ONE_OBJECT_EACH = MergeRules(rows_are_items=False, ids_are_derived=False)


class StripeSnapshot:
    """Keeps its records on disk, in a file that goes when the process does. Can be shared by threads.

    Subscriptions are grouped so that a group has those of one customer, and of other customers with the same e-mail.
    """

    title = LIVE_STRIPE

    def __init__(self, reading: ReadOptions) -> None:
        mapping = load_mapping(reading.mapping or "stripe")
        if mapping.objects != "stripe":
            raise InputError(f'--mapping: {reading.mapping} is not for Stripe. Start it with extends = "stripe".')
        self.defaults = {"id_prefix": mapping.id_prefix} | mapping.defaults | checked_defaults(reading.defaults)
        self._plan_table = PriceBook(mapping.plans, is_listed=False) if mapping.plans else None
        self.price_list = self._plan_table.price_list() if self._plan_table else []
        self.notices = list[str]()
        self.files: list[InputFile] = []
        self.rows = 0
        self._database, self._lock = scratch_database(_SCHEMA), threading.Lock()
        self._groups: list[str] = []

    def close(self) -> None:
        self._database.close()

    def fill(self, objects: Iterable[Json], advance: Callable[[int], None]) -> None:
        groups: dict[str, str] = {}  # by customer, who may change their e-mail while the list is being read
        for self.rows, obj in enumerate(objects, start=1):
            customer = fold(stripe_subscription.customer_id(obj))
            group_key = groups.setdefault(customer, fold(json_formats.email_in(obj)) or customer)
            sub = self._record(self.rows, obj)
            values = (self.rows, sub.id, group_key, pickle.dumps(sub))
            self._query("INSERT OR REPLACE INTO listed VALUES (?, ?, ?, ?)", *values)
            advance(1)
        self._groups = list(dict.fromkeys(groups.values()))

    def object_of(self, subscription_id: str) -> Json:
        ((record,),) = self._query("SELECT record FROM listed WHERE id = ?", subscription_id)
        return json_formats.from_text(pickle.loads(record).rows[0].cells[0])

    def update(self, subscription_id: str, obj: Json) -> None:
        """Replace a subscription with a later or fuller read of it."""
        for (position,) in self._query("SELECT position FROM listed WHERE id = ?", subscription_id):
            record = pickle.dumps(self._record(position, obj))
            self._query("UPDATE listed SET record = ? WHERE position = ?", record, position)

    def part(self, subscription_ids: Iterable[str]) -> Self:
        """A view of these subscriptions and their siblings, which sees later updates."""
        query = "SELECT group_key FROM listed WHERE id = ?"
        part = copy(self)
        part._groups = list({self._query(query, name)[0][0]: None for name in subscription_ids})
        count = "SELECT count(*) FROM listed WHERE group_key = ?"
        part.rows = sum(self._query(count, group_key)[0][0] for group_key in part._groups)
        return part

    def accounts(self) -> Iterator[Account]:
        for start in range(0, len(self._groups), _BATCH):
            batch = self._groups[start : start + _BATCH]
            query = f"SELECT group_key, position, record FROM listed WHERE group_key IN ({','.join('?' * len(batch))})"
            for _, rows in groupby(sorted(self._query(query, *batch)), itemgetter(0)):
                yield from accounts_among(
                    (pickle.loads(record) for _, _, record in rows), _ONE_OBJECT_EACH, RowCounts()
                )

    def changed(self) -> list[str]:
        return []

    def _record(self, position: int, obj: Json) -> Subscription:
        """Through the object's text, as from an export, which makes decimals of its floats."""
        text = json_formats.as_text(obj)
        row, prefix = SourceRow(_ORIGIN, position, (), [text]), self.defaults["id_prefix"]
        sub = stripe_subscription.subscription(json_formats.from_text(text), None, position, row, self.defaults)
        sub = json_formats.with_clean_email(sub)
        if self._plan_table:
            sub = json_formats.with_plan_table(sub, self._plan_table)
        if not prefix:
            return sub
        return sub._replace(id=prefix + sub.id, customer=sub.customer._replace(id=prefix + sub.customer.id))

    def _query(self, sql: str, *values: object) -> list[Any]:
        with self._lock:
            return self._database.execute(sql, values).fetchall()
