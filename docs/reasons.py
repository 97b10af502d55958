"""Writes reasons.md from the code. Run it with `make docs`."""

from collections.abc import Iterable
from pathlib import Path

from migrate.model.differences import Kind
from migrate.model.reasons import Code, Explained

PAGE = Path(__file__).with_suffix(".md")


def listed(codes: Iterable[Explained]) -> str:
    return "\n".join(f"- `{code}`: {code.summary}." for code in codes)


def page() -> str:
    return f"""# Reason codes

These codes are stable. Wherever a command reports one, it adds the row's own values and what to do next. `make docs`
generates this page from the code.

## Reasons and warnings

{listed(Code)}

## Differences of reconcile

{listed(Kind)}
"""


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
