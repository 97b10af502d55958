"""Converts between a row of the ledger's `subscriptions` table and the values that the other stages work with."""

from collections.abc import Sequence
from typing import Any

from migrate.ledger import codec
from migrate.ledger.entries import Entry, Stop
from migrate.model.changes import blocking
from migrate.model.decisions import Decision, Outcome, PriorImport, SentImport, Stage
from migrate.model.identity import fold
from migrate.model.reasons import Code
from migrate.model.records import SourceRow, Subscription, card_of, has_no_id
from migrate.precheck.source_changes import source_changes

PRIOR_COLUMNS = ("stage", "account", "terms", "recipe", "card", "earlier", "record", "followed")
BEGUN = {
    "stage": Stage.BEGUN,
    "outcome": Outcome.UNFINISHED,
    "reasons": codec.dump((Code.INTERRUPTED.because("it was begun, and not yet finished"),)),
}


def prior_import(columns: Sequence[Any], fresh: Subscription, *, stopped: bool) -> PriorImport:
    """`columns` are the values of `PRIOR_COLUMNS`. A rerun calls this for every row, so they are taken by position."""
    stage, account, terms, recipe, card, earlier, stored, followed = columns
    record, spec = codec.load_record(stored), codec.load_spec(terms, recipe)
    written = SentImport(spec, card, False, record.features, record.metadata)
    changes = source_changes(record, spec, fresh, stopped=stopped)
    return PriorImport(
        Stage(stage),
        account,
        written,
        codec.load_written(earlier),
        changes,
        stopped,
        record,
        codec.load_changes(followed),
    )


def columns_for(account: str, decision: Decision, prior: PriorImport | None) -> dict[str, Any]:
    """The columns that a decision sets. Those that it leaves out keep what an earlier run stored."""
    sub, spec, outcome = decision.subscription, decision.spec, decision.outcome
    in_place = prior is not None and prior.stage != Stage.UNDONE
    values = {
        "key": fold(sub.id),
        "id": sub.id,
        "position": sub.position,
        "outcome": Outcome.IMPORTED if outcome == Outcome.UNCHANGED else outcome,
        "reasons": codec.dump(decision.reasons),
        "warnings": codec.dump(decision.warnings),
        "nameless": has_no_id(sub),
        "stage": prior.stage if prior else Stage.UNSENT,
        "account": prior.account if prior else account,
    }
    if prior is None:  # the mark at Stripe restores what a lost ledger knew
        values["stop"] = Stop.STOPPED if sub.stopped_by_us and not decision.stopped_by_hand and spec else None
    if spec and (prior is None or outcome in (Outcome.READY, Outcome.UNCHANGED)):
        values["look_first"] = decision.present or prior is not None
        return values | _import_columns(account, decision, prior if in_place else None)
    if prior and in_place:
        values["changes"] = codec.dump_changes(blocking(prior.changes))
    elif prior is None and (outcome == Outcome.HELD or any(each.code == Code.TAKEN_OVER for each in decision.reasons)):
        values["record"] = codec.dump_record(sub)  # `reconcile` needs its price and its end, and `ids` its customer
    return values


def _import_columns(account: str, decision: Decision, replaced: PriorImport | None) -> dict[str, Any]:
    sub, spec, ready = decision.subscription, decision.spec, decision.outcome == Outcome.READY
    assert spec
    values: dict[str, Any] = {
        "account": account,
        "queue": 1 if ready else None,
        "renews_at": spec.renews_at.timestamp(),
        "card": card_of(sub.payment),
        "terms": codec.dump_shared(spec.terms),
        "recipe": codec.dump_spec(spec),
        "earlier": codec.dump(decision.earlier) if decision.earlier and ready else None,
        "record": codec.dump_record(sub),
        "changes": None,
    }
    if decision.outcome == Outcome.UNCHANGED:
        values["stage"] = Stage.DONE
        if decision.remote:
            values |= {"unibee_id": decision.remote.id, "unibee_customer_id": decision.remote.customer_id}
    if replaced:
        values |= BEGUN if ready else {}
        values["followed"] = codec.dump_changes(replaced.followed + blocking(replaced.changes))
    return values


def entry_of(row: Any, rows: tuple[SourceRow, ...]) -> Entry:
    return Entry(
        id=row.id,
        account=row.account,
        position=row.position,
        outcome=Outcome(row.outcome),
        stage=Stage(row.stage),
        reasons=codec.load_reasons(row.reasons),
        warnings=codec.load_reasons(row.warnings),
        subscription=codec.load_record(row.record, rows) if row.record else None,
        spec=codec.load_spec(row.terms, row.recipe) if row.recipe else None,
        earlier=codec.load_written(row.earlier),
        rows=rows,
        unibee_id=row.unibee_id or "",
        created=row.created,
        look_first=bool(row.look_first),
        stop=Stop(row.stop) if row.stop else None,
        unibee_customer_id=row.unibee_customer_id,
        changes=codec.load_changes(row.changes),
    )
