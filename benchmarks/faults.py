"""Defines the chaos benchmarks: at full size on the sandbox, and on a real server."""

import uuid
from collections.abc import Iterator
from pathlib import Path

from benchmarks.api import real_server
from benchmarks.chaos import IN_THE_SERVER, Chaos, Outcome
from benchmarks.company import Company
from benchmarks.figures import Figure
from benchmarks.proxy import ON_ANY_CALL, ON_WRITES


def chaos(folder: Path) -> Iterator[Figure]:
    # A 429 is rarer than the rest, because each one pauses the whole run.
    shares = dict.fromkeys((*ON_ANY_CALL, *ON_WRITES), 0.005) | {"429": 0.0003}
    run = Chaos(Company(10_000, seed=7), folder, shares, kills=20, timeout_s=1, late_s=0.5)
    yield _figure("Chaos, 10,000 mixed rows", run.against_sandbox(dict.fromkeys(IN_THE_SERVER, 0.02)))


def real_chaos(folder: Path) -> Iterator[Figure]:
    measure = "Chaos on the real server, 200 mixed rows"
    if (server := real_server()) is None:
        yield Figure(measure, "skipped: set UNIBEE_TEST_URL and UNIBEE_TEST_KEY")
        return
    shares = dict.fromkeys((*ON_ANY_CALL, *ON_WRITES), 0.015) | {"429": 0.005}
    company = Company(200, seed=7, suffix=uuid.uuid4().hex[:6])
    yield _figure(measure, Chaos(company, folder, shares, kills=5, timeout_s=4, late_s=2).against(server))


def _figure(measure: str, outcome: Outcome) -> Figure:
    faults = ", ".join(f"{kind} {count:,}" for kind, count in outcome.faults.most_common())
    lines = [f"{len(outcome.findings)} findings after {outcome.runs} runs and {outcome.calls:,} calls", faults]
    result = "\n          ".join([*lines, *outcome.findings[:20]])
    return Figure(measure, result, target="no findings", met=not outcome.findings)
