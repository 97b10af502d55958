"""Runs the benchmarks: `python -m benchmarks [NAME...]`."""

import compileall
import os
import platform
import tempfile
from pathlib import Path

import click

from benchmarks import faults, pace, scale, sync

# Chaos comes last: it fills this process, and Linux counts a parent's memory into a new child's peak.
BENCHMARKS = {
    run.__name__.replace("_", "-"): run
    for run in (
        scale.start_up,
        scale.dry_run_100k,
        scale.dry_run_1m,
        pace.calls,
        pace.rate_50,
        pace.rate_250,
        pace.rate_500,
        sync.sync_stripe_binds,
        sync.sync_unibee_binds,
        sync.sync_45_days,
        sync.whole_company,
        scale.live_100k,
        scale.live_1m,
        scale.whole_1m,
        faults.real_chaos,  # first, since a page of the customers that the next one leaves would outlast its timeout
        pace.real_pace,
        faults.chaos,
    )
}
_ONLY_BY_NAME = {"whole-1m"}


@click.command(epilog=f"Names: {', '.join(BENCHMARKS)}. Only when named: {', '.join(_ONLY_BY_NAME)}.")
@click.argument("names", metavar="[NAME...]", nargs=-1, type=click.Choice(list(BENCHMARKS)))
def main(names: tuple[str, ...]) -> None:
    """Measure each figure beside its baseline and target. Exits with 1 if a target is missed."""
    click.echo(f"Python {platform.python_version()} on {platform.system()}, {os.cpu_count()} cores")
    compileall.compile_dir(Path(__file__).parent.parent / "migrate", quiet=1)  # as an installation does
    missed = False
    for name, run in BENCHMARKS.items():
        if name in (names or BENCHMARKS.keys() - _ONLY_BY_NAME):
            click.secho(f"\n{name} (load average {os.getloadavg()[0]:.1f})", bold=True)
            with tempfile.TemporaryDirectory(prefix="migrate-bench-") as folder:
                for figure in run(Path(folder)):
                    click.echo(figure)
                    missed |= figure.met is False
    raise SystemExit(missed)


main()
