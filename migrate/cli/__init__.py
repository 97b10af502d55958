"""The `migrate` command: lists the subcommands, loads the one asked for, and turns errors into exit codes."""

import gc
import io
import os
import sys
from collections.abc import Mapping
from importlib import import_module
from typing import Any

import click

from migrate.cli.screen import Screen
from migrate.model.errors import INTERRUPTED, MigrateError

# Each is the `command` of the module of that name, in the order of a migration.
_COMMANDS = {
    "demo": "Watch a whole migration on sample data.",
    "run": "Check an export, or import it.",
    "plans": "Show or create the plans that an export needs.",
    "status": "Show progress by outcome and reason.",
    "show": "Show one subscription's history.",
    "retry": "Try failed and unfinished rows again.",
    "rejects": "Save held and failed rows, to fix and run again.",
    "reconcile": "Compare source, ledger and UniBee, row by row.",
    "ids": "Write the source's ids beside UniBee's.",
    "stripe": "Hand over from Stripe, export from it, or stop and resume it.",
    "undo": "Cancel in UniBee what this ledger created.",
    "init": "Write a starting mapping for an unknown file.",
    "sandbox": "Run a stand-in for UniBee, to rehearse on.",
    "completion": "Print the shell completion script.",
}
_STRIPE_COMMANDS = {
    "sync": "Move subscriptions from Stripe, and follow what changes there.",
    "export": "Save every subscription from Stripe's API to a file.",
    "stop": "Stop Stripe from renewing what UniBee now bills.",
    "resume": "Reverse `stripe stop`.",
}


class _LazyGroup(click.Group):
    """Imports a subcommand's module only when it is used, which keeps `migrate --help` quick."""

    def __init__(self, *args: Any, summaries: Mapping[str, str], module_prefix: str = "", **settings: Any) -> None:
        super().__init__(*args, **settings)
        self._summaries, self._module_prefix = summaries, module_prefix

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self._summaries)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name in self._summaries and cmd_name not in self.commands:
            self.add_command(import_module(f"migrate.cli.{self._module_prefix}{cmd_name}").command)
        return self.commands.get(cmd_name)

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        if args[0] not in self._summaries:  # click suggests a similar name only from the commands that are loaded
            for name in self._summaries:
                self.get_command(ctx, name)
        return super().resolve_command(ctx, args)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(self._summaries.items()))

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

    Screen(err=True).say(message)
    ctx.exit(exit_code)


@click.group(
    cls=_LazyGroup,
    summaries=_COMMANDS,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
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


main.add_command(_LazyGroup("stripe", help=_COMMANDS["stripe"], summaries=_STRIPE_COMMANDS, module_prefix="stripe_"))
