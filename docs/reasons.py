"""Writes reasons.md from the code. Run it with `make docs`."""

from pathlib import Path

from migrate.model.differences import Kind
from migrate.model.reasons import Code

PAGE = Path(__file__).with_suffix(".md")


def page() -> str:
    return "\n".join(
        [
            "# Reason codes",
            "",
            "Generated from the code by `make docs`. Codes are stable; each message adds the row's own values.",
            "",
            "## Reasons and warnings of `run`",
            "",
            "| Code | Meaning | Next step |",
            "|---|---|---|",
            *(f"| `{code}` | {code.summary} | {code.next_step} |" for code in Code),
            "",
            "## Differences of `reconcile`",
            "",
            "| Code | Meaning | Fix |",
            "|---|---|---|",
            *(f"| `{kind}` | {kind.summary} | {kind.next_step} |" for kind in Kind),
            "",
        ]
    )


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
