"""`migrate demo`: watch a whole migration on sample data."""

import os
from pathlib import Path

import click

from migrate.cli.screen import Screen
from migrate.demo.stand_ins import stage
from migrate.model.errors import MigrateError

# What each step shows, its command, and the exit code that it must end with: 1 says that some rows are held.
_OFFLINE = ("Check the export. This needs no UniBee and no key.", "run exports/*.csv --dry-run", 1)
_JOURNEY = (
    ("Make the plans that it needs.", "plans exports/*.csv --create --yes", 0),
    (
        "Import. Tax, discounts and endings make UniBee e-mail, so allow that.",
        "run exports/*.csv --allow-customer-email --yes",
        1,
    ),
    ("Look at one subscription, whose tax the import alone would lose.", "show sub_dev", 0),
    ("Save the held rows, to fix or to move later.", "rejects rejects.csv", 0),
    ("Stop the old biller, here a stand-in for Stripe.", "stripe stop --yes", 0),
    ("Check every next bill against UniBee's own preview.", "reconcile --html report.html", 0),
)


@click.command("demo")
@click.option(
    "--folder",
    type=click.Path(file_okay=False, path_type=Path),
    default="migrate-demo",
    help="For the sample export and the results. Default: migrate-demo.",
)
def command(folder: Path) -> None:
    """Move an invented company from Stripe to UniBee, showing each command.

    Both are stand-ins on this machine, and your own address and keys are not used.
    """
    screen = Screen()
    with stage(folder) as unibee:
        screen.say("An invented company moves from Stripe to UniBee. Nothing leaves this machine.")
        screen.command(f"cd {folder}", lead="$ ")
        _play(1, *_OFFLINE)
        screen.heading("2. Start a stand-in for UniBee. To repeat this, give it a terminal of its own.")
        screen.command(f"migrate sandbox --port {unibee.port}", lead="$ ")
        screen.command(f"export UNIBEE_URL={unibee.url} UNIBEE_API_KEY={unibee.key}", lead="$ ")
        os.environ.update(UNIBEE_URL=unibee.url, UNIBEE_API_KEY=unibee.key)
        for number, step in enumerate(_JOURNEY, 3):
            _play(number, *step)
    screen.say()
    screen.command(str((folder / "report.html").resolve()), lead="Open the report: ")


def _play(number: int, title: str, line: str, expected: int) -> None:

    Screen().heading(f"{number}. {title}")
    Screen().command(f"migrate {line}", lead="$ ")
    words = [str(each) for word in line.split() for each in (sorted(Path().glob(word)) if "*" in word else [word])]
    exit_code = click.get_current_context().find_root().command.main(words, "migrate", standalone_mode=False) or 0
    if exit_code != expected:
        raise MigrateError(f"The demo stopped: `migrate {line}` ended with {exit_code}, not {expected}.")
