"""Runs `migrate` and the sandbox as separate processes, and measures time and peak memory."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from benchmarks.api import Json, Server

MIGRATE = (sys.executable, "-m", "migrate")
_PEAK_RSS_PER_MB = 1e6 if sys.platform == "darwin" else 1e6 / 1024


class Finished(NamedTuple):
    code: int
    out: str
    err: str
    seconds: float
    cpu_seconds: float
    peak_mb: float

    @property
    def counts(self) -> Json:
        counts: Json = json.loads(self.out)["counts"]
        return counts

    def expecting(self, **counts: int) -> "Finished":
        """A figure from a run that went wrong would mean nothing."""
        if self.code or (counts and self.counts != counts):
            raise RuntimeError(f"Expected {counts}, and got exit {self.code}:\n{self.out[:2000]}{self.err[-2000:]}")
        return self


class Running:
    def __init__(self, command: Sequence[object], folder: Path, server: Server | None = None) -> None:
        env = {name: value for name, value in os.environ.items() if not name.startswith("UNIBEE_")}
        env |= {"UNIBEE_URL": server.url, "UNIBEE_API_KEY": server.key} if server else {}
        env["PYTHONPATH"] = str(Path(__file__).parent.parent)
        self._out, self._err, self._began = folder / "out.txt", folder / "err.txt", time.perf_counter()
        with self._out.open("w") as out, self._err.open("w") as err:
            arguments = [str(part) for part in command]
            self.process = subprocess.Popen(
                arguments, stdin=subprocess.DEVNULL, stdout=out, stderr=err, cwd=folder, env=env
            )

    def wait_to_say(self, words: str) -> None:
        while words not in self._err.read_text():
            if self.process.poll() is not None:
                raise RuntimeError(
                    f"It ended before it said {words!r}:\n{self._out.read_text()}{self._err.read_text()}"
                )
            time.sleep(0.01)

    def finish(self) -> Finished:
        try:
            _, status, usage = os.wait4(self.process.pid, 0)
        except BaseException:
            self.process.kill()
            self.process.wait()
            raise
        seconds = time.perf_counter() - self._began
        self.process.returncode = code = os.waitstatus_to_exitcode(status)
        cpu, peak = usage.ru_utime + usage.ru_stime, usage.ru_maxrss / _PEAK_RSS_PER_MB
        return Finished(code, self._out.read_text(), self._err.read_text(), seconds, cpu, peak)


def migrate(folder: Path, server: Server | None, *arguments: object) -> Finished:
    return Running([*MIGRATE, *arguments, "--json"], folder, server).finish()


def create_plans(folder: Path, server: Server, files: Sequence[Path]) -> None:
    migrate(folder, server, "plans", *files, "--create", "--yes").expecting()


@contextmanager
def sandbox_process(*options: object) -> Iterator[Server]:
    command = [*MIGRATE, "sandbox", "--port", "0", *map(str, options)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            assert process.stdout
            _, url, key = (process.stdout.readline().strip().rpartition("=")[2] for _ in range(3))
            yield Server(url, key)
        finally:
            process.kill()
