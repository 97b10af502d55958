"""Injects faults such as lost replies and HTTP 429 into calls, by seeded chance or by script."""

import random
import threading
from collections import Counter
from collections.abc import Mapping
from dataclasses import InitVar, dataclass, field

KINDS = (
    "reset", "http_429", "database_error", "html_502", "lose_reply", "cut_json", "late_write", "invoice_collision",
    "empty_list",
)  # fmt: skip
_HTML_502 = ("html_502_before", "html_502_after")
_ISSUE_INVOICES = ("subscription/active_subscription_import", "subscription/update_submit")
# The lists that the real server answers with an empty success when its query fails.
_HIDE_ERRORS = ("subscription/list", "plan/list", "product/list", "discount/list")


@dataclass(slots=True)
class _Script:
    route: str
    kind: str
    skip: int


@dataclass(slots=True)
class Faults:
    """Each kind is the share of calls, from 0 to 1, that meet it. A call meets one fault at most."""

    seed: InitVar[int] = 0
    reset: float = 0
    http_429: float = 0
    database_error: float = 0
    html_502: float = 0
    lose_reply: float = 0
    cut_json: float = 0
    late_write: float = 0
    invoice_collision: float = 0
    empty_list: float = 0
    late_write_s: float = 0.5
    retry_after_s: int = 1
    key_revoked: bool = False
    slow_when_pushed: int | None = None
    met: Counter[str] = field(init=False, default_factory=Counter)
    _random: random.Random = field(init=False, repr=False)
    _scripts: list[_Script] = field(init=False, repr=False, default_factory=list)
    _lock: threading.Lock = field(init=False, repr=False, default_factory=threading.Lock)

    def __post_init__(self, seed: int) -> None:
        self._random = random.Random(seed)

    def once(self, route: str, kind: str, skip: int = 0) -> None:
        """Makes one call to the route meet this fault, after letting `skip` calls to it pass."""
        if kind not in KINDS + _HTML_502:
            raise ValueError(f"There is no fault called {kind!r}. Choose from {', '.join(KINDS + _HTML_502)}.")
        with self._lock:
            self._scripts.append(_Script(route.removeprefix("/merchant/"), kind, skip))

    def set(self, dials: Mapping[str, object]) -> None:
        """Sets dials from untrusted values: all of them, or none."""
        for name, value in dials.items():
            _check(name, value)
        for name, value in dials.items():
            setattr(self, name, value)

    def draw(self, route: str, writes: bool) -> str | None:
        with self._lock:
            kind = self._scripted(route) or self._by_chance(route, writes)
            if kind:
                self.met[kind] += 1
            return self._random.choice(_HTML_502) if kind == "html_502" else kind

    def _scripted(self, route: str) -> str | None:
        scripts = [script for script in self._scripts if script.route == route]
        for script in scripts:
            script.skip -= 1
        due = next((script for script in scripts if script.skip < 0), None)
        if due is None:
            return None
        self._scripts.remove(due)
        return due.kind

    def _by_chance(self, route: str, writes: bool) -> str | None:
        fits = {
            "late_write": writes,
            "invoice_collision": route in _ISSUE_INVOICES,
            "empty_list": route in _HIDE_ERRORS,
        }
        for kind in KINDS:
            share = getattr(self, kind)
            if share and fits.get(kind, True) and self._random.random() < share:
                return kind
        return None


def _check(name: str, value: object) -> None:
    number = value if isinstance(value, int | float) and not isinstance(value, bool) else -1
    rules = dict.fromkeys(KINDS, (0 <= number <= 1, "a share from 0 to 1")) | {
        "late_write_s": (0 <= number <= 3600, "seconds, from 0 to 3600"),
        "retry_after_s": (isinstance(number, int) and number >= 0, "whole seconds"),
        "key_revoked": (isinstance(value, bool), "true or false"),
        "slow_when_pushed": (value is None or (isinstance(number, int) and number > 0), "a count above 0, or null"),
    }
    if name not in rules:
        raise ValueError(f"There is no fault called {name!r}. Choose from {', '.join(rules)}.")
    valid, wanted = rules[name]
    if not valid:
        raise ValueError(f"{name} must be {wanted}, not {value!r}.")
