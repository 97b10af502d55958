"""The `migrate` command. Each command's module imports only click until it runs, which keeps `--help` quick."""

import gc
import io
import os
import sys
from typing import Any

import click

from migrate.cli import (
    completion,
    demo,
    init,
    plans,
    reconcile,
    rejects,
    retry,
    run,
    sandbox,
    show,
    status,
    stripe_export,
    stripe_resume,
    stripe_stop,
    undo,
)
from migrate.model.errors import INTERRUPTED, MigrateError


class _Journey(click.Group):
    """Lists commands in the order of a cutover, and turns every error into a sentence and an exit code."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except (click.ClickException, click.exceptions.Exit, BrokenPipeError):
            raise
        except (KeyboardInterrupt, click.Abort):
            _fail(ctx, "Interrupted.", INTERRUPTED)
        except MigrateError as error:
            _fail(ctx, f"Error: {error}", error.exit_code)
        except Exception as error:
            if os.environ.get("MIGRATE_DEBUG"):
                raise
            advice = "Whatever was sent is in the ledger, and running again is safe. MIGRATE_DEBUG=1 shows the details."
            _fail(ctx, f"Error: an unexpected {type(error).__name__} ({error}). {advice}", 1)


def _fail(ctx: click.Context, message: str, exit_code: int) -> None:
    from migrate.cli.screen import Screen

    Screen(err=True).say(message)
    ctx.exit(exit_code)


@click.group(cls=_Journey, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(package_name="unibee-migrate", prog_name="unibee-migrate")
def main() -> None:
    """Move live subscriptions into UniBee so that each customer's next bill stays the same.

    \b
    Start with:
      migrate demo
      migrate run exports/*.csv --dry-run
    """
    gc.set_threshold(100_000)  # rows form no cycles, and searching them for some would take a fifth of a dry run
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


stripe = _Journey("stripe", help="Export from Stripe, stop its billing, or resume it.")
for module in (stripe_export, stripe_stop, stripe_resume):
    stripe.add_command(module.command)

for module in (demo, run, plans, status, show, retry, rejects, reconcile):
    main.add_command(module.command)
for command in (stripe, undo.command, init.command, sandbox.command, completion.command):
    main.add_command(command)
