"""The figure that a benchmark reports, with its baseline and target."""

from typing import NamedTuple


class Figure(NamedTuple):
    measure: str
    result: str
    baseline: str = ""
    target: str = ""
    met: bool | None = None  # None where there is no target

    def __str__(self) -> str:
        verdict = {True: "ok", False: "MISSED", None: ""}[self.met]
        beside = "".join(
            f"\n{'':8}  {name}: {text}" for name in ("baseline", "target") if (text := getattr(self, name))
        )
        return f"{verdict:8}{self.measure}: {self.result}{beside}"
