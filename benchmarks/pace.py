"""Measures how fast rows are imported, and how many calls each takes."""

import json
import sys
import threading
import time
import uuid
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import mean, median
from typing import NamedTuple

from benchmarks.api import Api, Server, real_server
from benchmarks.company import Company
from benchmarks.figures import Figure
from benchmarks.processes import MIGRATE, Running, create_plans, migrate, sandbox_process

_CONCURRENCIES = (1, 2, 4, 8, 16)
_REAL_ROWS, _REAL_ROUNDS = 75, 6
_FIXED_CONCURRENCY = """
from migrate.cli import main
from migrate.unibee.throttle import Throttle
Throttle.concurrency = {}
main()
"""


class _Pace(NamedTuple):
    rows_a_second: float
    bystander_ms: float


def rate_50(folder: Path) -> Iterator[Figure]:
    return _share_of_rate(folder, rate=50, latency_ms=300, rows=2_000, least=0.95)


def rate_250(folder: Path) -> Iterator[Figure]:
    """The default rate on a self-hosted UniBee."""
    return _share_of_rate(folder, rate=250, latency_ms=50, rows=10_000, least=0.95)


def rate_500(folder: Path) -> Iterator[Figure]:
    """All of UniBee's limit. It has no target, since the speed of one core decides it."""
    return _share_of_rate(folder, rate=500, latency_ms=50, rows=15_000, least=None)


def _share_of_rate(folder: Path, *, rate: int, latency_ms: int, rows: int, least: float | None) -> Iterator[Figure]:
    files = Company(rows, "plain").write(folder)
    with sandbox_process("--rate-limit", rate, "--latency-ms", latency_ms) as server, Api(server) as api:
        create_plans(folder, server, files)
        serial = _serial_rows_a_second(folder / "serial", server, api, rows=5_000 // latency_ms)
        running = _start_sending(MIGRATE, folder, server, files, "--rate", rate)
        began, (calls_before, refused_before) = time.perf_counter(), _traffic(api)
        finished = running.finish().expecting(imported=rows)
        seconds, (calls, refused) = time.perf_counter() - began, _traffic(api)
    calls, refused = calls - calls_before, refused - refused_before
    share, setting = (calls - refused) / seconds / rate, f"{rate} calls/s and {latency_ms} ms"
    yield Figure(
        f"Share of --rate used at {setting}",
        f"{share:.1%} over {seconds:.0f} s of sending, with {refused / calls:.2%} of {calls:,} calls refused",
        target=f"{least:.0%} or more, with under 1% refused" if least else "",
        met=(share >= least and refused / calls < 0.01) if least else None,
    )
    speed = rows / finished.seconds
    yield Figure(
        f"Beside a serial script at {setting}",
        f"{speed / serial:.1f} times: {speed:.1f} rows/s, start to exit, at {finished.cpu_seconds / calls * 1000:.2f} "
        "ms of CPU a call",
        f"{serial:.2f} rows/s",
    )


def _start_sending(
    command: Sequence[str], folder: Path, server: Server, files: Sequence[Path], *options: object
) -> Running:
    running = Running([*command, "run", *files, "--yes", "--json", *options], folder, server)
    running.wait_to_say("Sending at up to")
    return running


def _serial_rows_a_second(folder: Path, server: Server, api: Api, *, rows: int) -> float:
    """The two writes of a plain row, one after another, with no ledger and no checks."""
    company = Company(rows, "plain", seed=1)
    migrate(folder, server, "run", *company.write(folder), "--dry-run", "--report", "report.jsonl").expecting()
    requests = [json.loads(line)["request"] for line in (folder / "report.jsonl").read_text().splitlines()]
    gateways = api.http.get("/merchant/gateway/list").json()["data"]["gateways"]
    stripe = next(gateway["gatewayId"] for gateway in gateways if gateway["gatewayName"] == "stripe")
    began = time.perf_counter()
    for request, sub in zip(requests, company.subscriptions(), strict=True):
        user = api.call("subscription/active_subscription_import", **request)["subscription"]["user"]["id"]
        card = {"gatewayUserId": sub.customer.id, "paymentMethodId": sub.customer.card}
        api.call("user/change_gateway", userId=user, gatewayId=stripe, **card)
    return rows / (time.perf_counter() - began)


def _traffic(api: Api) -> tuple[int, int]:
    """Calls, and calls refused for rate."""
    state = api.http.get("/sandbox/state").json()
    return sum(state["calls"].values()), state["rate_limited"]


def calls(folder: Path) -> Iterator[Figure]:
    rows = 1_000
    consent = ("--allow-customer-email", "--accept-tax-change")  # the cloud imposes its own tax rates
    for edition, most in (("self-hosted", 3.1), ("cloud", 2.1)):
        plain, named, unnamed, mixed = (
            _calls_a_row(folder / f"{edition}-{number}", edition, Company(rows, mix), *options)
            for number, (mix, *options) in enumerate(
                [("plain",), ("named",), ("named", "--no-customer-details"), ("mixed", *consent)]
            )
        )
        yield Figure(f"Calls a plain row, {edition}", f"{plain:.2f}", target=f"at most {most}", met=plain <= most)
        yield Figure(
            f"Calls a row with a name, {edition}",
            f"{named:.2f}, or {unnamed:.2f} with --no-customer-details; a mixed row {mixed:.2f}",
        )


def _calls_a_row(folder: Path, edition: str, company: Company, *options: str) -> float:
    files = company.write(folder)
    with sandbox_process("--edition", edition, "--rate-limit", 100_000) as server, Api(server) as api:
        create_plans(folder, server, files)
        before = _traffic(api)[0]
        migrate(folder, server, "run", *files, "--yes", "--rate", 50_000, *options).expecting(imported=company.size)
        return (_traffic(api)[0] - before) / company.size


def real_pace(folder: Path) -> Iterator[Figure]:
    measure = "Real server, untuned"
    if (server := real_server()) is None:
        yield Figure(measure, "skipped: set UNIBEE_TEST_URL and UNIBEE_TEST_KEY")
        return
    runs: dict[int | None, list[_Pace]] = {in_flight: [] for in_flight in (None, *_CONCURRENCIES)}
    # In turns, and each round the other way, because the server slows as its tables grow.
    for number in range(_REAL_ROUNDS):
        for in_flight in list(runs)[:: (-1) ** number]:
            runs[in_flight].append(_pace_on(server, folder / f"{number}-{in_flight}", in_flight))
    fixed = {in_flight: _Pace(*map(mean, zip(*paces, strict=True))) for in_flight, paces in runs.items()}
    untuned = fixed.pop(None)
    share = untuned.rows_a_second / max(pace.rows_a_second for pace in fixed.values())
    yield Figure(
        measure,
        f"{share:.0%} of the best fixed concurrency: {untuned.rows_a_second:.1f} rows/s",
        ", ".join(f"{pace.rows_a_second:.1f} at {in_flight}" for in_flight, pace in fixed.items()) + " in flight",
        "90% or more",
        share >= 0.9,
    )
    yield Figure(
        "Latency of another client's call meanwhile",
        f"{untuned.bystander_ms:.0f} ms",
        ", ".join(f"{pace.bystander_ms:.0f} at {in_flight}" for in_flight, pace in fixed.items()) + " in flight",
    )


def _pace_on(server: Server, folder: Path, in_flight: int | None) -> _Pace:
    files = Company(_REAL_ROWS, "plain", suffix=uuid.uuid4().hex[:6]).write(folder)
    create_plans(folder, server, files)
    command = (sys.executable, "-c", _FIXED_CONCURRENCY.format(in_flight)) if in_flight else MIGRATE
    running, began = _start_sending(command, folder, server, files), time.perf_counter()
    over = threading.Event()
    with ThreadPoolExecutor(1) as pool:
        latencies = pool.submit(_stand_by, server, over)
        try:
            running.finish().expecting(imported=_REAL_ROWS)
            seconds = time.perf_counter() - began
        finally:
            over.set()
    return _Pace(_REAL_ROWS / seconds, median(latencies.result()) * 1000)


def _stand_by(server: Server, over: threading.Event) -> list[float]:
    """A light read twice a second, in place of the merchant's live traffic."""
    latencies = []
    with Api(server) as api:
        while not over.wait(0.5):
            latencies.append(api.http.get("/merchant/gateway/list").raise_for_status().elapsed.total_seconds())
    return latencies
