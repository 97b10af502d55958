"""Prints wrapped text, tables and JSON. It escapes control characters, so an export cannot forge our output."""

import json
import re
import shutil
import sys
import textwrap
from collections.abc import Sequence
from itertools import islice
from typing import Any

import click

_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
_COMMAND = re.compile("`migrate [^`]{1,50}`")
_WIDEST = 100


def safe(text: str) -> str:
    return _UNPRINTABLE.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def print_json(result: dict[str, Any]) -> None:
    """Written piece by piece, since a result can list every subscription. An object may offer its own `as_json`."""
    encoder = json.JSONEncoder(indent=2, default=lambda each: each.as_json() if hasattr(each, "as_json") else str(each))
    pieces = encoder.iterencode(result)
    while text := "".join(islice(pieces, 10_000)):
        click.echo(text, nl=False)
    click.echo()


class Screen:
    def __init__(self, *, err: bool = False) -> None:
        self._err = err
        # Wrapped lines would break a search through a log, so only a terminal gets them.
        is_terminal = (sys.stderr if err else sys.stdout).isatty()
        self._width = min(shutil.get_terminal_size().columns, _WIDEST) if is_terminal else sys.maxsize

    def say(self, text: str = "", *, lead: str = "", hang: int | None = None, **style: Any) -> None:
        """`lead` starts the first line, and later lines are indented to `hang`, or else to its end."""
        indent = " " * (len(lead) if hang is None else hang)
        wrapper = textwrap.TextWrapper(self._width, lead, indent, break_long_words=False, break_on_hyphens=False)
        unbroken = _COMMAND.sub(lambda found: found[0].replace(" ", "\0"), safe(text))
        wrapped = wrapper.fill(unbroken).replace("\0", " ")
        click.echo(click.style(wrapped, **style) if style else wrapped, err=self._err)

    def command(self, text: str, *, lead: str = "") -> None:
        """Never wrapped, so that it can be copied."""
        click.echo(lead + click.style(safe(text), bold=True), err=self._err)

    def next_step(self, text: str, command: str = "", *, lead: str = "Next: ") -> None:
        self.say(text, lead=lead)
        if command:
            self.command(command, lead="  ")

    def count(self, count: int, width: int, outcome: str, meaning: str, colour: str | None = None) -> None:
        self.say(meaning, lead=f"{count:>{width},} {outcome:<11} ", fg=colour)

    def heading(self, text: str) -> None:
        self.say()
        self.say(text, bold=True)

    def table(self, rows: Sequence[Sequence[str]], *, right: Sequence[int] = ()) -> None:
        """The last column wraps; the others line up."""
        cells = [[safe(cell) for cell in row] for row in rows]
        widths = [max(len(row[column]) for row in cells) for column in range(len(cells[0]))] if cells else []
        for row in cells:
            padded = [cell.rjust(widths[at]) if at in right else cell.ljust(widths[at]) for at, cell in enumerate(row)]
            lead = "  " + "".join(f"{cell}  " for cell in padded[:-1])
            if row[-1] and len(row) - 1 not in right and len(lead) < self._width - 20:
                self.say(row[-1], lead=lead)
            else:
                click.echo((lead + padded[-1]).rstrip(), err=self._err)
