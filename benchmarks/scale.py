"""Measures time and peak memory on large exports, and the time to start."""

import csv
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from statistics import mean, median

from benchmarks.api import Api, Server
from benchmarks.company import Company
from benchmarks.figures import Figure
from benchmarks.processes import Finished, create_plans, migrate, sandbox_process

_MOST_MB = 200
_UNLIMITED = 100_000


def start_up(folder: Path) -> Iterator[Figure]:
    commands = ([str(Path(sys.executable).with_name("migrate")), "--help"], [sys.executable, "-c", "import click"])
    turns = [[_seconds_to_run(command) for command in commands] for _ in range(31)]
    ours, bare = (median(times) for times in zip(*turns, strict=True))
    yield Figure(
        "migrate --help",
        f"{ours / bare:.2f} times: {ours * 1000:.0f} ms",
        f"{bare * 1000:.0f} ms to import click",
        "at most twice",
        ours <= 2 * bare,
    )


def _seconds_to_run(command: list[str]) -> float:
    began = time.perf_counter()
    subprocess.run(command, stdout=subprocess.DEVNULL, check=True)
    return time.perf_counter() - began


def dry_run_100k(folder: Path) -> Iterator[Figure]:
    return _dry_run(folder, 100_000, turns=7)


def dry_run_1m(folder: Path) -> Iterator[Figure]:
    return _dry_run(folder, 1_000_000, turns=2)


def _dry_run(folder: Path, size: int, turns: int) -> Iterator[Figure]:
    files = Company(size).write(folder)
    passes, runs = [], []
    for _ in range(turns):  # on both sides of each run, because a shared machine's speed drifts within seconds
        passes += [_bare_pass(files), _bare_pass(files)]
        runs.append(_offline(folder, files, size))
        passes += [_bare_pass(files), _bare_pass(files)]
    bare, ours = mean(passes), mean(run.seconds for run in runs)
    yield Figure(
        f"Offline dry run of {size:,} mixed subscriptions",
        f"{ours / bare:.1f} times: {ours:.1f} s",
        f"{bare:.2f} s for csv.DictReader over the same files",
        "at most 8 times",
        ours <= 8 * bare,
    )
    yield _memory("that dry run", max(run.peak_mb for run in runs))


def _bare_pass(files: Sequence[Path]) -> float:
    began = time.perf_counter()
    for path in files:
        with path.open(newline="", encoding="utf-8") as file:
            for _ in csv.DictReader(file):
                pass
    return time.perf_counter() - began


def _offline(folder: Path, files: Sequence[Path], size: int) -> Finished:
    return migrate(folder, None, "run", *files, "--dry-run", "--allow-customer-email").expecting(ready=size)


def _memory(what: str, peak_mb: float) -> Figure:
    return Figure(
        f"Peak memory of {what}", f"{peak_mb:.0f} MB", target=f"at most {_MOST_MB} MB", met=peak_mb <= _MOST_MB
    )


def _live(folder: Path, server: Server, files: Sequence[Path], *options: object) -> Finished:
    return migrate(folder, server, "run", *files, "--yes", "--allow-customer-email", "--rate", _UNLIMITED, *options)


def _reconcile(folder: Path, server: Server, size: int) -> Finished:
    return migrate(folder, server, "reconcile", "--rate", _UNLIMITED).expecting(match=size)


def live_100k(folder: Path) -> Iterator[Figure]:
    """One whole migration serves the live run, the rerun and the reconciliation."""
    size, tenth = 100_000, 10_000
    with sandbox_process("--rate-limit", 2 * _UNLIMITED) as server:
        files = Company(tenth, "plain").write(small := folder / "tenth")
        create_plans(small, server, files)
        _live(small, server, files).expecting(imported=tenth)
        few = _reconcile(small, server, tenth)
    with sandbox_process("--rate-limit", 2 * _UNLIMITED) as server, Api(server) as api:
        files = Company(size, "plain").write(folder)
        create_plans(folder, server, files)
        live = _live(folder, server, files).expecting(imported=size)
        yield _memory(f"a whole live run of {size:,} plain rows ({live.seconds:.0f} s)", live.peak_mb)
        yield _rerun(folder, server, api, files, size)
        many = _reconcile(folder, server, size)
    growth = many.seconds / few.seconds
    yield Figure(
        f"Reconcile of {size:,} rows",
        f"{growth:.1f} times the time for 10 times the rows: {many.seconds:.0f} s",
        f"{few.seconds:.1f} s for {tenth:,}",
        "linear, taken as at most 12 times",
        growth <= 12,
    )
    yield _memory("that reconcile", many.peak_mb)


def _rerun(folder: Path, server: Server, api: Api, files: Sequence[Path], size: int) -> Figure:
    before = api.http.get("/sandbox/state").json()["writes"]
    turns = [
        (_offline(folder, files, size).seconds, _live(folder, server, files).expecting(unchanged=size).seconds)
        for _ in range(3)
    ]
    dry, again = (median(times) for times in zip(*turns, strict=True))
    writes = api.http.get("/sandbox/state").json()["writes"] - before
    return Figure(
        f"Rerun of {size:,} finished rows",
        f"{again / dry:.1f} times: {again:.1f} s, with {writes} writes",
        f"{dry:.1f} s for the offline dry run",
        "no writes, and at most twice",
        writes == 0 and again <= 2 * dry,
    )


def live_1m(folder: Path) -> Iterator[Figure]:
    """Every row is decided and recorded. Only some are sent, since all of them would take hours."""
    size, sent = 1_000_000, 5_000
    files = Company(size).write(folder)
    with sandbox_process("--rate-limit", 2 * _UNLIMITED) as server:
        create_plans(folder, server, Company(sent).write(folder / "sample"))
        live = _live(folder, server, files, "--limit", sent).expecting(imported=sent, ready=size - sent)
    ledger_gb = (folder / "state.db").stat().st_size / 1e9
    what = f"a live run of {size:,} mixed rows with --limit {sent} ({live.seconds:.0f} s, ledger {ledger_gb:.1f} GB)"
    yield _memory(what, live.peak_mb)


def whole_1m(folder: Path) -> Iterator[Figure]:
    """Plain rows into the cloud edition, at one call each. The sandbox needs gigabytes to keep them."""
    size = 1_000_000
    files = Company(size, "plain").write(folder)
    with sandbox_process("--edition", "cloud", "--rate-limit", 2 * _UNLIMITED) as server:
        create_plans(folder, server, files)
        live = _live(folder, server, files).expecting(imported=size)
    yield _memory(f"a whole live run of {size:,} plain rows ({live.seconds:.0f} s)", live.peak_mb)
