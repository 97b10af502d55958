"""Reads and writes the ledger. Intent is recorded before a call, and its outcome after."""

import json
import logging
import time
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager
from datetime import UTC, datetime
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from sqlalchemy import ColumnElement, bindparam, delete, func, insert, select, update
from sqlalchemy.dialects.sqlite import insert as upsert

from migrate.ledger import codec, subscription_rows
from migrate.ledger.database import LedgerDatabase
from migrate.ledger.entries import IN_DOUBT, STOP_DONE, Attempt, AttemptResult, Entry, Stop, stripe_id_of
from migrate.ledger.schema import attempts, layouts, runs, subscriptions, target
from migrate.model.changes import blocking
from migrate.model.decisions import Choices, Decision, Outcome, PriorImport, Stage
from migrate.model.errors import InputError, LedgerError
from migrate.model.identity import fold
from migrate.model.records import Reason, SourceRow, Subscription
from migrate.model.unibee_state import Edition
from migrate.precheck.source_changes import is_table_row
from migrate.system.log import log_row

_log = logging.getLogger(__name__)
_BATCH = 500
_row = subscriptions.c
_BY_KEY = update(subscriptions).where(_row.key == bindparam("wanted"))
_NEW_ATTEMPT = insert(attempts)
_BY_ATTEMPT = update(attempts).where(attempts.c.id == bindparam("wanted"))
_NAMED = _row.key.in_(bindparam("keys", expanding=True))
_PRIORS = select(_row.key, _row.stop, *_row[subscription_rows.PRIOR_COLUMNS]).where(_NAMED, _row.stage != Stage.UNSENT)
_IMPORTED_AFTER_ALL = (
    update(subscriptions)
    .where(_NAMED, _row.outcome != Outcome.IMPORTED)
    .values(outcome=Outcome.IMPORTED, reasons="[]", changes=None)
)
_STOPPED_BY_HAND = update(subscriptions).where(_NAMED, _row.stop.is_(None)).values(stop=Stop.BY_HAND)


class Ledger:
    def __init__(self, path: Path, *, write: bool = False, create: bool = False) -> None:
        if not create and not self.exists(path):
            raise LedgerError(f"There is no ledger at {path}. Run `migrate run` first, or name it with --ledger.")
        self._store = LedgerDatabase(path, write=write)
        self._layout_ids: dict[tuple[str, tuple[str, ...]], int] = {}
        self._layouts: dict[int, tuple[str, tuple[str, ...]]] = {}
        self._run_id = 0

    @staticmethod
    def exists(path: Path) -> bool:
        return path.exists() and path.stat().st_size > 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._store.close()

    def transaction(self) -> AbstractContextManager[object]:
        return self._store.transaction()

    def check_whole(self) -> None:
        self._store.check_whole()

    def _all(self, statement: Any, values: dict[str, Any] | None = None) -> Sequence[Any]:
        with self._store.transaction() as db:
            return db.execute(statement, values).all()

    def _do(self, statement: Any, values: Any = None) -> int:
        with self._store.transaction() as db:
            return db.execute(statement, values).lastrowid

    # The target and the runs

    def target(self) -> tuple[str, int, str] | None:
        return next(((row.url, row.merchant_id, row.name) for row in self._all(select(target))), None)

    def check_target(self, url: str, merchant_id: int) -> None:
        """A rehearsal's ledger must never make the real run skip rows."""
        bound = self.target()
        if bound and bound[:2] != (url, merchant_id):
            raise LedgerError(
                f"The ledger {self._store.path} belongs to merchant {bound[1]} at {bound[0]}, not to merchant "
                f"{merchant_id} at {url}. Give this target its own with --ledger."
            )

    def bind(self, url: str, merchant_id: int, name: str) -> None:
        self.check_target(url, merchant_id)
        if self.target() is None:
            self._do(insert(target), {"url": url, "merchant_id": merchant_id, "name": name})

    def start_run(self, command: str, choices: Choices | None = None, edition: Edition | None = None) -> None:
        values = {"command": command, "started_at": time.time(), "edition": edition}
        self._run_id = self._do(insert(runs), {**values, "choices": choices and codec.dump_choices(choices)})
        self._layout_ids.clear()
        self.clear_queue()

    def last_choices(self) -> tuple[Choices, Edition | None]:
        rows = self._all(select(runs).where(runs.c.choices.is_not(None)).order_by(runs.c.id.desc()).limit(1))
        if not rows:
            return Choices(), None
        return codec.load_choices(rows[0].choices), Edition(rows[0].edition) if rows[0].edition else None

    def last_import_was_sync(self) -> bool:
        imports = select(runs.c.command).where(runs.c.choices.is_not(None)).order_by(runs.c.id.desc()).limit(1)
        return any(row.command.startswith("stripe sync") for row in self._all(imports))

    def source_files(self) -> list[str]:
        """The subscriptions files of all runs, named as they were given."""
        return [row.file for row in self._all(select(layouts.c.file).distinct())]

    def has_whole_export(self) -> bool:
        """False if every run was limited with --only, so that a row that is not here may be an old one."""
        return self._has_run("run", "stripe sync")

    # Decisions

    def priors(
        self, subs: Sequence[Subscription], *, expect_stopped: bool = False, named: bool = False
    ) -> dict[str, PriorImport]:
        """By id, the earlier import of each subscription that has one, and what has changed at the source since."""
        by_key = {fold(sub.id): sub for sub in subs}
        keys, found = list(by_key), {}
        for start in range(0, len(keys), _BATCH):
            for key, stop, *columns in self._all(_PRIORS, {"keys": keys[start : start + _BATCH]}):
                sub = by_key[key]
                stopped = self.is_stop_expected(sub, stop, by_hand=expect_stopped, named=named)
                found[sub.id] = subscription_rows.prior_import(columns, sub, stopped=stopped)
        return found

    def is_stop_expected(self, fresh: Subscription, stop: Stop | None, *, by_hand: bool, named: bool = False) -> bool:
        """Whether an end with the period in `fresh` is taken for the cutover's stop, even without our mark on it.

        `by_hand` is the user's word that they stopped the source. Once `stripe stop` is in use, or for a row that
        `stripe sync` imported, another cancellation at Stripe is likely a customer's. That word then covers a row there
        only if it is `named` with --only.
        """
        if stop:
            return stop in STOP_DONE or is_table_row(fresh)
        if not by_hand or named or not stripe_id_of(fresh):
            return by_hand
        return not (self._has_run_stop or fold(fresh.id) in self._unstopped_by_sync)

    @cached_property
    def _has_run_stop(self) -> bool:
        return bool(self._count(_row.stop != Stop.BY_HAND) and self._has_run("stripe stop"))

    @cached_property
    def _unstopped_by_sync(self) -> set[str]:
        of_sync = (attempts.c.run_id == runs.c.id) & runs.c.command.startswith("stripe sync")
        return {
            row.key
            for row in self._all(select(_row.key).where(_row.stop.is_(None), attempts.c.key == _row.key, of_sync))
        }

    def _has_run(self, *commands: str) -> bool:
        return bool(self._all(select(runs.c.id).where(runs.c.command.in_(commands)).limit(1)))

    def forget_nameless(self) -> None:
        """Rows that had no id are known by their line, which means nothing once the file is corrected."""
        self._do(delete(subscriptions).where(_row.nameless, _row.stage == Stage.UNSENT))

    def record(self, decided: Iterable[tuple[str, Decision, PriorImport | None]]) -> None:
        """Store each decision and queue what is ready. An earlier import is kept unless it is to be replaced."""
        groups: dict[tuple[str, ...], list[dict[str, Any]]] = {}
        still_done, by_hand = [], []
        for account, decision, prior in decided:
            if decision.stopped_by_hand:
                by_hand.append(fold(decision.subscription.id))
            if not (prior and decision.spec is prior.written.spec):
                values = self._values(account, decision, prior)
                log_row(_log, values["id"], decision.reasons, outcome=decision.outcome)
                groups.setdefault(tuple(values), []).append(values)
            elif not blocking(prior.changes):  # an export that shows less does not clear what a fuller one showed
                still_done.append(fold(decision.subscription.id))
        for names, rows in groups.items():
            statement = upsert(subscriptions)
            changes = {name: statement.excluded[name] for name in names[1:]}
            self._do(statement.on_conflict_do_update(index_elements=[_row.key], set_=changes), rows)
        for change, keys in ((_IMPORTED_AFTER_ALL, still_done), (_STOPPED_BY_HAND, by_hand)):
            for start in range(0, len(keys), _BATCH):
                self._do(change, {"keys": keys[start : start + _BATCH]})

    def _values(self, account: str, decision: Decision, prior: PriorImport | None) -> dict[str, Any]:
        rows = [(self._layout_id(row), row.line, row.cells) for row in decision.subscription.rows]
        place = {"run_id": self._run_id, "source_rows": json.dumps(rows, separators=(",", ":"))}
        return subscription_rows.columns_for(account, decision, prior) | place

    def _layout_id(self, row: SourceRow) -> int:
        layout = (row.file, row.header)
        if layout not in self._layout_ids:
            self._layout_ids[layout] = self._do(insert(layouts), {"file": row.file, "header": json.dumps(row.header)})
        return self._layout_ids[layout]

    # The upload's queue

    def clear_queue(self) -> None:
        self._do(update(subscriptions).where(_row.queue.is_not(None)).values(queue=None))

    def keep_only_begun(self, round_number: int) -> None:
        self._do(update(subscriptions).where(_row.queue == round_number, _row.stage != Stage.BEGUN).values(queue=None))

    def trim_queue(self, limit: int) -> None:
        order = (_row.stage != Stage.BEGUN, _row.renews_at, _row.position)
        first = select(_row.key).where(_row.queue.is_not(None)).order_by(*order).limit(limit)
        self._do(update(subscriptions).where(_row.queue.is_not(None), _row.key.not_in(first)).values(queue=None))

    def queued(self, round_number: int) -> int:
        return self._count(_row.queue == round_number)

    def take(self, round_number: int) -> Iterator[list[Entry]]:
        """Each customer's queued rows, soonest renewal first. A row that is not settled waits for the next round."""
        due = _row.queue == round_number
        while accounts := [
            row.account for row in self._all(select(_row.account).where(due).order_by(_row.renews_at).limit(50))
        ]:
            # The sum keeps SQLite from choosing the queue's index, which would walk every queued row.
            theirs = _row.account.in_(accounts) & (_row.queue + 0 == round_number)
            grouped: dict[str, list[Any]] = {account: [] for account in accounts}
            for row in self._all(select(subscriptions).where(theirs).order_by(_row.renews_at)):
                grouped[row.account].append(row)
            self._do(update(subscriptions).where(theirs).values(queue=round_number + 1))
            for rows in grouped.values():
                yield [self._entry(row, with_rows=False) for row in rows]

    def intend(
        self, subscription_id: str, step: str, route: str, *, begins: bool = False, creates: bool = False
    ) -> int:
        key = fold(subscription_id)
        attempt = {"key": key, "run_id": self._run_id, "step": step, "route": route, "sent_at": time.time()}
        log_row(_log, subscription_id, step=step)
        with self._store.transaction():
            if begins or creates:
                self._store.change(
                    _BY_KEY, {"wanted": key, **subscription_rows.BEGUN, **({"created": True} if creates else {})}
                )
            return self._store.change(_NEW_ATTEMPT, {**attempt, "result": AttemptResult.SENT})

    def conclude(
        self, attempt_id: int, result: AttemptResult, message: str | None = None, request_id: str = ""
    ) -> None:
        said = {} if message is None else {"message": message, "request_id": request_id}
        self._store.change(_BY_ATTEMPT, {"wanted": attempt_id, "result": result, **said})

    def settle(
        self,
        subscription_id: str,
        outcome: Outcome,
        stage: Stage,
        reasons: Sequence[Reason] = (),
        unibee_id: str = "",
        unibee_customer_id: int | None = None,
    ) -> None:
        values = {"outcome": outcome, "stage": stage, "reasons": codec.dump(tuple(reasons)), "queue": None}
        log_row(_log, subscription_id, reasons, outcome=outcome, stage=stage, unibee_id=unibee_id)
        known = {"unibee_id": unibee_id, "unibee_customer_id": unibee_customer_id} if unibee_id else {}
        self._store.change(
            _BY_KEY,
            {"wanted": fold(subscription_id), **values, **known, **({"earlier": None} if stage == Stage.DONE else {})},
        )

    def mark_stop(self, subscription_id: str, stop: Stop | None) -> None:
        log_row(_log, subscription_id, at_source=stop or "billing")
        self._do(_BY_KEY, {"wanted": fold(subscription_id), "stop": stop})

    # Reading back

    def attempts(self, subscription_id: str, *, in_doubt: bool = False) -> list[Attempt]:
        query = select(attempts).where(attempts.c.key == fold(subscription_id)).order_by(attempts.c.id)
        rows = self._all(query.where(attempts.c.result.in_(IN_DOUBT)) if in_doubt else query)
        return [
            Attempt(
                row.id,
                row.step,
                row.route,
                datetime.fromtimestamp(row.sent_at, UTC),
                AttemptResult(row.result),
                row.message,
                row.request_id,
            )
            for row in rows
        ]

    def last_runs(self, step: str) -> dict[str, int]:
        """By folded id, the number of the latest command that tried this step."""
        query = select(attempts.c.key, func.max(attempts.c.run_id)).where(attempts.c.step == step)
        return {row[0]: row[1] for row in self._all(query.group_by(attempts.c.key))}

    def counts(self) -> Counter[Outcome]:
        rows = self._all(select(_row.outcome, func.count()).group_by(_row.outcome))
        return Counter({Outcome(outcome): count for outcome, count in rows})

    def count_done(self) -> int:
        return self._count(_row.stage == Stage.DONE)

    def count_unsent(self) -> int:
        return self._count(_row.outcome == Outcome.READY)

    def count_stopped(self) -> int:
        return self._count(_row.stop.is_not(None))

    def count_in_doubt(self) -> int:
        """Writes for queued rows whose outcome was never learnt."""
        return self._count((attempts.c.key == _row.key) & attempts.c.result.in_(IN_DOUBT) & _row.queue.is_not(None))

    def _count(self, wanted: ColumnElement[bool]) -> int:
        return int(self._all(select(func.count()).where(wanted))[0][0])

    def entry(self, subscription_id: str) -> Entry | None:
        return next(self._entries(_row.key == fold(subscription_id), with_rows=True), None)

    def named(self, subscription_ids: Iterable[str]) -> list[Entry]:
        """What --only asks for, each once and in input order."""
        found = {}
        for subscription_id in subscription_ids:
            if (entry := self.entry(subscription_id)) is None:
                raise InputError(f"--only: there is no subscription {subscription_id} in the ledger.")
            found[entry.id] = entry
        return sorted(found.values(), key=lambda entry: entry.position)

    def entries(self, outcomes: Iterable[Outcome] = Outcome, *, with_rows: bool = False) -> Iterator[Entry]:
        """In input order."""
        return self._entries(_row.outcome.in_(list(outcomes)), with_rows=with_rows)

    def accounts_with(self, outcomes: Iterable[Outcome]) -> list[str]:
        return [
            row.account for row in self._all(select(_row.account).where(_row.outcome.in_(list(outcomes))).distinct())
        ]

    def entries_of(self, account: str) -> Iterator[Entry]:
        return self._entries(_row.account == account, with_rows=True)

    def begun_in_queue(self) -> Iterator[Entry]:
        return self._entries(_row.queue.is_not(None) & (_row.stage == Stage.BEGUN), with_rows=False)

    def _entries(self, wanted: ColumnElement[bool], *, with_rows: bool) -> Iterator[Entry]:
        keys = [row.key for row in self._all(select(_row.key).where(wanted).order_by(_row.position, _row.run_id))]
        for start in range(0, len(keys), _BATCH):
            batch = keys[start : start + _BATCH]
            rows = {row.key: row for row in self._all(select(subscriptions).where(_row.key.in_(batch)))}
            yield from (self._entry(rows[key], with_rows=with_rows) for key in batch if key in rows)

    def _entry(self, row: Any, *, with_rows: bool) -> Entry:
        stored = json.loads(row.source_rows) if with_rows else ()
        rows = tuple(self._source_row(layout, line, cells) for layout, line, cells in stored)
        return subscription_rows.entry_of(row, rows)

    def _source_row(self, layout: int, line: int, cells: list[str]) -> SourceRow:
        if layout not in self._layouts:
            self._layouts = {row.id: (row.file, tuple(json.loads(row.header))) for row in self._all(select(layouts))}
        file, header = self._layouts[layout]
        return SourceRow(file, line, header, cells)
