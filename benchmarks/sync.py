"""Measures `migrate stripe sync`: its use of the rate limits, the overlap, an idle pass, and a long migration."""

import json
import os
import sys
import time
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path
from statistics import median, quantiles
from typing import NamedTuple
from unittest.mock import patch

from benchmarks.api import Json, Server
from benchmarks.figures import Figure
from benchmarks.processes import Finished, Running, migrate
from migrate.sandbox import Sandbox
from migrate.sandbox.stripe import StripeStandIn

_SHARE = float(os.environ.get("BENCH_SYNC_SHARE", "1"))  # of each size, for a quick trial
_LATENCY_MS = 100


class _Traffic(NamedTuple):
    """The calls that each system had received by a moment."""

    time: float
    calls: dict[str, int]

    def rate_since(self, earlier: "_Traffic", system: str) -> float:
        return (self.calls[system] - earlier.calls[system]) / (self.time - earlier.time)


class _Account:
    """A Stripe account and a sandbox, with the times at which each customer began and ceased to have two billers."""

    def __init__(self, stripe: StripeStandIn, sandbox: Sandbox, size: int) -> None:
        self.stripe, self.sandbox = stripe, sandbox
        self.imported: dict[str, float] = {}
        self.stopped: dict[str, float] = {}
        self.at_first_call: _Traffic | None = None
        for number in range(size):
            stripe.add(f"sub_{number}", **_terms(number, stripe.now))
        stripe.on_call, sandbox.on_call = self._stripe_called, self._unibee_called

    def sync(self, folder: Path, *options: object) -> Finished:
        keys = {"STRIPE_API_KEY": self.stripe.key, "STRIPE_API_BASE": self.stripe.url}
        with patch.dict(os.environ, keys):
            server = Server(self.sandbox.url, self.sandbox.key)
            return migrate(folder, server, "stripe", "sync", "--yes", "--allow-customer-email", *options).expecting()

    def traffic(self) -> _Traffic:
        calls = {"Stripe": self.stripe.calls.total(), "UniBee": self.sandbox.calls.total()}
        return _Traffic(time.perf_counter(), calls)

    def _unibee_called(self, route: str, body: Json, when: str) -> None:
        self.at_first_call = self.at_first_call or self.traffic()
        if route.endswith("active_subscription_import"):
            self.imported.setdefault(body["externalSubscriptionId"], time.perf_counter())

    def _stripe_called(self, method: str, path: str, params: dict[str, str], when: str) -> None:
        if method == "POST" and "/subscriptions/" in path and when == "after":
            self.stopped[path.rpartition("/")[2]] = time.perf_counter()


def _terms(number: int, now: datetime) -> Json:
    """One in five is taxed, one in ten has a coupon, one in ten renews too soon to move and one in 25 is past due."""
    days = 1 if number % 10 == 9 else 5 + number % 20
    return {
        "name": "Ann Example",
        "period_end": now + timedelta(days=days),
        "tax_percent": 19 if number % 5 == 0 else None,
        "coupon": {"id": "tenth", "percent_off": 10} if number % 10 == 1 else None,
        "status": "past_due" if number % 25 == 7 else "active",
    }


def sync_stripe_binds(folder: Path) -> Iterator[Figure]:
    """Stripe's limit for a sandbox account, against the default rate on a self-hosted UniBee."""
    return _pace(folder, "Stripe", size=2_000, stripe_rate=25, unibee_rate=250)


def sync_unibee_binds(folder: Path) -> Iterator[Figure]:
    """The default rate on UniBee's cloud, against most of Stripe's limit for a live account."""
    return _pace(folder, "UniBee", size=500, stripe_rate=80, unibee_rate=25)


def _pace(folder: Path, binding: str, *, size: int, stripe_rate: int, unibee_rate: int) -> Iterator[Figure]:
    size, now, rates = round(size * _SHARE), datetime.now(UTC), ("--stripe-rate", stripe_rate, "--rate", unibee_rate)
    with StripeStandIn(now) as stripe, Sandbox(stripe=stripe, latency_ms=_LATENCY_MS) as sandbox:
        account, stripe.latency_ms = _Account(stripe, sandbox, size), _LATENCY_MS
        moved = account.sync(folder, *rates).counts["imported"]
        start, end = account.at_first_call, account.traffic()
        assert start
        limit = stripe_rate if binding == "Stripe" else unibee_rate
        share = end.rate_since(start, binding) / limit
        yield Figure(
            f"Share of {binding}'s rate used, at {stripe_rate} calls/s to Stripe and {unibee_rate} to UniBee",
            f"{share:.1%} over the whole pass. It moved {moved:,} of {size:,} subscriptions in "
            f"{end.time - start.time:.0f} s, with {end.calls['Stripe'] / moved:.1f} calls each to "
            f"Stripe and {end.calls['UniBee'] / moved:.1f} to UniBee",
            target="90% or more",
            met=share >= 0.9,
        )
        overlaps = [account.stopped[name] - began for name, began in account.imported.items()]
        slowest = quantiles(overlaps, n=100, method="inclusive")[-1]
        yield Figure(
            "Time from a customer's import to their stop",
            f"{slowest:.1f} s at the 99th percentile, and {median(overlaps):.1f} s at the median",
            target="under 10 s",
            met=slowest < 10,
        )
        yield _idle_pass(folder, account, size, rates)


def _idle_pass(folder: Path, account: _Account, size: int, rates: tuple[object, ...]) -> Figure:
    stripe, sandbox = account.stripe, account.sandbox
    calls, writes = stripe.calls.total(), stripe.writes + sandbox.writes
    seconds = account.sync(folder, *rates).seconds
    calls, writes = stripe.calls.total() - calls, stripe.writes + sandbox.writes - writes
    return Figure(
        "A pass with nothing to do",
        f"{writes} writes, and {calls} calls to Stripe for {size:,} subscriptions, in {seconds:.1f} s",
        target="no write, and at most one call for 20 subscriptions",
        met=not writes and calls * 20 <= size,
    )


def sync_45_days(folder: Path) -> Iterator[Figure]:
    """The long form of the test in tests/two_worlds/test_daily_sync.py."""
    command = (sys.executable, "-m", "tests.two_worlds.daily_sync", 1, round(10_000 * _SHARE))
    finished = Running(command, folder).finish().expecting()
    counts, wrong = (json.loads(finished.out)[name] for name in ("counts", "wrong"))
    shown = ", ".join(f"{count:,} {name}" for name, count in counts.items())
    yield Figure(
        "Cards that paid otherwise than at Stripe, unnamed although a pass could have seen why",
        f"{len(wrong):,} in {finished.seconds / 60:.0f} min ({shown})" + "".join(f"\n{each}" for each in wrong[:10]),
        target="none",
        met=not wrong,
    )


def whole_company(folder: Path) -> Iterator[Figure]:
    """Every kind of subscription, in the shares that tests/two_worlds/full_company.py states."""
    command = (sys.executable, "-m", "tests.two_worlds.full_company", 1, round(1_000 * _SHARE))
    finished = Running(command, folder).finish().expecting()
    counts, left, wrong = (json.loads(finished.out)[name] for name in ("counts", "left", "wrong"))
    share = counts["moved"] / counts["billable"]
    yield Figure(
        "Share of what UniBee can bill that 35 daily passes move",
        f"{share:.1%}: {counts['moved']:,} of {counts['billable']:,}. Left at Stripe, with what UniBee cannot bill: "
        + ", ".join(f"{count:,} {kind}" for kind, count in left.items()),
        target="99% or more",
        met=share >= 0.99,
    )
    yield Figure(
        "Cards that paid otherwise than at Stripe in 400 days",
        f"{len(wrong):,}, in {counts['charges by unibee'] + counts['charges by stripe']:,} charges"
        + "".join(f"\n{each}" for each in wrong[:10]),
        target="none",
        met=not wrong,
    )
