"""`migrate demo`: watch a whole migration on sample data."""

from pathlib import Path

import click

from migrate.cli.screen import Screen
from migrate.demo import company
from migrate.demo.stand_ins import stand_ins
from migrate.model.errors import MigrateError

_SYNC = "stripe sync --allow-customer-email"


@click.command("demo")
@click.option(
    "--folder",
    type=click.Path(file_okay=False, path_type=Path),
    default="migrate-demo",
    help="For the plan, the report and the ledger. Default: migrate-demo.",
)
def command(folder: Path) -> None:
    """Move an invented company from Stripe to UniBee, showing each command.

    Both are stand-ins on this machine, and your own address and keys are not used.
    """
    screen = Screen()
    with stand_ins(folder) as unibee:
        screen.say("An invented company moves from Stripe to UniBee. Both are stand-ins on this machine.")
        _run("1. See the plan. This changes nothing.", f"{_SYNC} --dry-run --html plan.html")
        _run("2. Hand the subscriptions over.", f"{_SYNC} --yes")
        company.make_changes(unibee.stripe)
        _run(f"3. Meanwhile {company.CHANGES} The next pass follows them.", f"{_SYNC} --yes")
        _run("4. Check every next bill against UniBee's own preview.", "reconcile --html report.html")
    screen.say()
    screen.command(str((folder / "plan.html").resolve()), lead="Open the plan:   ")
    screen.command(str((folder / "report.html").resolve()), lead="Open the report: ")


def _run(title: str, line: str) -> None:
    Screen().heading(title)
    Screen().command(f"migrate {line}", lead="$ ")
    root = click.get_current_context().find_root().command
    exit_code = root.main(line.split(), "migrate", standalone_mode=False) or 0
    if exit_code:
        raise MigrateError(f"The demo stopped: `migrate {line}` ended with {exit_code}.")
