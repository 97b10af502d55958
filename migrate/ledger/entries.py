"""What the ledger says of one subscription."""

from datetime import datetime
from enum import StrEnum
from typing import NamedTuple

from migrate.model.decisions import Outcome, SentImport, Stage
from migrate.model.import_spec import ImportSpec
from migrate.model.records import Reason, SourceRow, Subscription


class AttemptResult(StrEnum):
    """What became of one write."""

    SENT = "sent"  # recorded before the call; still so if the process died
    OK = "ok"
    REFUSED = "refused"
    FAULTED = "faulted"
    NOT_SENT = "not sent"
    LOST = "lost"
    TIMED_OUT = "timed out"
    LANDED = "landed"  # the reply was lost, and the write was found afterwards
    GIVEN_UP = "given up"  # the reply was lost, and the write never showed


IN_DOUBT = (AttemptResult.SENT, AttemptResult.LOST, AttemptResult.TIMED_OUT)


class Stop(StrEnum):
    """How far `stripe stop` has got at the source."""

    STOPPING = "stopping"
    STOPPED = "stopped"
    RESUMING = "resuming"


STOP_STEP, RESUME_STEP = "stop", "resume"


class Attempt(NamedTuple):
    id: int
    step: str
    route: str
    sent_at: datetime
    result: AttemptResult
    message: str
    request_id: str


class Entry(NamedTuple):
    id: str
    account: str
    position: int
    outcome: Outcome
    stage: Stage
    reasons: tuple[Reason, ...]
    warnings: tuple[Reason, ...]
    subscription: Subscription | None  # as it was sent, or else as it was held
    spec: ImportSpec | None
    earlier: SentImport | None
    rows: tuple[SourceRow, ...]  # as the latest run read them
    unibee_id: str
    created: bool  # by this ledger, rather than adopted
    look_first: bool
    stop: Stop | None
