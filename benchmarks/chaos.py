"""Migrates a company through every kind of fault, starting `migrate run` again until it ends well, then audits."""

import os
import random
import signal
import threading
import time
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from benchmarks.api import Api, Server
from benchmarks.audit import audit
from benchmarks.company import Company
from benchmarks.processes import MIGRATE, Finished, Running, create_plans
from benchmarks.proxy import FaultyProxy
from migrate.sandbox import Sandbox

IN_THE_SERVER = ("late_write", "invoice_collision", "empty_list")
_NO_DIALS: Mapping[str, float] = {}
_DOWN_S = 0.5
_KEY_REFUSED = 3
_SPARE_RUNS = 2  # for rows that run out of retries


class Outcome(NamedTuple):
    findings: list[str]
    faults: Counter[str]
    runs: int
    calls: int


@dataclass
class Chaos:
    """The seed fixes the rows and the random faults. Which call meets which fault also depends on the threads."""

    company: Company
    folder: Path
    shares: Mapping[str, float]
    kills: int
    timeout_s: float
    late_s: float
    command: Sequence[str] = MIGRATE
    _faults: Counter[str] = field(default_factory=Counter, init=False)

    def against_sandbox(self, dials: Mapping[str, float]) -> Outcome:
        """`dials` are the sandbox's own, for the faults that no proxy can cause."""
        with Sandbox(seed=self.company.seed, rate_limit=100_000, latency_ms=5) as sandbox:
            return self.against(Server(sandbox.url, sandbox.key), sandbox, dials)

    def against(
        self, server: Server, sandbox: Sandbox | None = None, dials: Mapping[str, float] = _NO_DIALS
    ) -> Outcome:
        files = self.company.write(self.folder)
        create_plans(self.folder, server, files)
        with Api(server) as api:
            had_before = api.subscription_count()
            if sandbox:
                sandbox.faults.set({**dials, "late_write_s": self.late_s})
            seed = self.company.seed
            with FaultyProxy(server.url, self.shares, seed=seed, timeout_s=self.timeout_s, late_s=self.late_s) as proxy:
                runs, findings = self._migrate(files, proxy, server, sandbox)
            time.sleep(self.late_s)
            if sandbox:
                sandbox.faults.set(dict.fromkeys(dials, 0))
                self._faults.update(
                    {kind.replace("_", " ") + " in the server": n for kind, n in sandbox.faults.met.items()}
                )
            findings += audit(self.company, api, self.folder / "state.db", sandbox, had_before)
        return Outcome(findings, self._faults + proxy.met, runs, proxy.calls)

    def _migrate(
        self, files: list[Path], proxy: FaultyProxy, server: Server, sandbox: Sandbox | None
    ) -> tuple[int, list[str]]:
        # --settle must outlast the slowest write, or the promise of exactly once does not hold.
        patience = ("--timeout", self.timeout_s, "--settle", self.timeout_s + 4 * self.late_s)
        command = [*self.command, "run", *files, "--yes", "--json", "--allow-customer-email", *patience]
        disruptor = _Disruptor(self.company, self.kills, proxy, sandbox, self._faults)
        findings, most = [], disruptor.disruptions + 1 + _SPARE_RUNS
        for number in range(1, most + 1):
            running = Running(command, self.folder, Server(proxy.url, server.key))
            finished = disruptor.wait_for(running)
            if not _is_expected_exit(finished, proxy):
                findings.append(f"run {number} ended with exit {finished.code}: {finished.err[-300:]}")
            proxy.key_revoked = False
            if finished.code == 0:
                return number, findings
        return most, [*findings, f"run {most} still ended with exit {finished.code}"]


class _Disruptor:
    """Disrupts the run at seeded points of its progress, so that every size meets every disruption."""

    def __init__(
        self, company: Company, kills: int, proxy: FaultyProxy, sandbox: Sandbox | None, counts: Counter[str]
    ) -> None:
        self._proxy, self._sandbox, self._counts = proxy, sandbox, counts
        self._random, self._lock, self._pid = random.Random(company.seed), threading.Lock(), 0
        self._restarting: threading.Thread | None = None
        disruptions = ["kill -9"] * kills + (["key revoked midway", "server restart"] if kills else [])
        self._random.shuffle(disruptions)
        # Every row takes two writes at the least.
        moments = sorted(self._random.sample(range(1, 2 * company.size), len(disruptions)))
        self._plan = list(zip(moments, disruptions, strict=True))
        self.disruptions = len(disruptions)
        proxy.on_call = self._disrupt_if_due

    def wait_for(self, running: Running) -> Finished:
        self._pid = running.process.pid
        finished = running.finish()
        with self._lock:
            self._pid = 0
        if self._restarting:
            self._restarting.join()
        return finished

    def _disrupt_if_due(self) -> None:
        """A disruption waits for the next call, so one that falls due as a run ends hits the next run."""
        with self._lock:
            if not (self._pid and self._plan and self._plan[0][0] <= self._proxy.writes) or self._proxy.key_revoked:
                return
            _, disruption = self._plan.pop(0)
            self._counts[disruption] += 1
            if disruption == "kill -9":
                time.sleep(self._random.uniform(0, 0.02))
                with suppress(ProcessLookupError):
                    os.kill(self._pid, signal.SIGKILL)
                self._pid = 0
            elif disruption == "key revoked midway":
                self._proxy.key_revoked = True
            else:
                self._restarting = threading.Thread(target=self._proxy.restart, args=(self._while_down,))
                self._restarting.start()

    def _while_down(self) -> None:
        if self._sandbox:
            self._sandbox.restart(_DOWN_S)
        else:
            time.sleep(_DOWN_S)


def _is_expected_exit(finished: Finished, proxy: FaultyProxy) -> bool:
    if finished.code == _KEY_REFUSED:
        return proxy.key_revoked and "refused the API key" in finished.out + finished.err
    return finished.code in (0, 1, -signal.SIGKILL) and "Error" not in finished.err
