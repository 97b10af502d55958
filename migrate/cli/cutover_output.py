"""Prints the plan and the result of `stripe stop`, `stripe resume` and `undo`, and exits with their code."""

from collections.abc import Mapping

import click

from migrate.cli import options, run_output
from migrate.cli.screen import Screen, print_json
from migrate.reports.cutover_result import CutoverResult

_TROUBLE = {"held": "left as they were; see below", "failed": "refused; see below", "unfinished": "half done"}


def show(screen: Screen, result: CutoverResult, meanings: Mapping[str, str]) -> None:
    counts = result.counts
    width = len(f"{counts.total():,}") + 2
    for outcome, meaning in {**meanings, **_TROUBLE}.items():
        if counts[outcome]:
            colour = "yellow" if outcome in _TROUBLE else None
            screen.count(counts[outcome], width, outcome, meaning, colour)
    run_output.show_groups(screen, "Needs attention", result.reasons)
    run_output.show_groups(screen, "Warnings", result.warnings)


def conclude(
    result: CutoverResult, given: options.Options, meanings: Mapping[str, str], *, nothing: str, closing: str
) -> None:
    """`nothing` is said where there was no subscription to consider, and `closing` otherwise."""
    if given["as_json"]:
        print_json(result.as_json())
    else:
        screen = Screen()
        if result.dry_run:
            screen.say("Dry run: nothing was changed.", bold=True)
        show(screen, result, meanings)
        if not result.counts:
            screen.say(nothing)
        elif closing and not (result.error or result.interrupted):
            screen.say()
            screen.say(closing)
    if result.error or result.interrupted:
        cause = f"Error: {result.error}" if result.error else "Interrupted."
        Screen(err=True).say(f"{cause} It stopped early; running it again goes on from here.")
    raise click.exceptions.Exit(result.exit_code)
