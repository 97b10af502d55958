"""The findings of one reconciliation, with their sums and the verdict."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum
from functools import cached_property
from itertools import groupby
from typing import Any, NamedTuple

from migrate.model import dates
from migrate.model.differences import Difference, Kind
from migrate.model.reasons import Code
from migrate.reconcile import revenue_totals
from migrate.reconcile.findings import Agreement, Finding
from migrate.reconcile.source_snapshot import MAYBE_STALE

NOT_SENT = "not_sent"
_SUMMARIES = {NOT_SENT: "Not sent yet"} | {c.value: c.summary for c in Code} | {k.value: k.summary for k in Kind}


class Standing(StrEnum):
    CLEAN = "clean"
    BOTH_BILLING = "both_billing"
    PROBLEMS = "problems"
    EMPTY = "empty"


@dataclass(slots=True)
class GroupMember:
    finding: Finding
    difference: Difference

    def as_json(self) -> dict[str, Any]:
        _, expected, actual = self.difference
        return {"id": self.finding.id, "due": iso(self.finding.due), "expected": expected, "actual": actual}


class DifferenceGroup(NamedTuple):
    """The subscriptions that share a kind of difference, soonest first."""

    kind: Kind
    members: list[GroupMember]

    @property
    def size(self) -> int:
        return sum(1 for _ in groupby(self.members, lambda member: member.finding.id))

    @property
    def fix(self) -> str:
        return self.kind.advice(at_stripe=all(member.finding.at_stripe for member in self.members))

    @property
    def soonest(self) -> datetime | None:
        return self.members[0].finding.due

    def as_json(self, lazy: bool) -> dict[str, Any]:
        return {
            "code": self.kind.value,
            "count": self.size,
            "summary": self.kind.summary,
            "fix": self.fix,
            "subscriptions": self.members if lazy else [member.as_json() for member in self.members],
        }


def iso(time: datetime | None) -> str | None:
    return time.isoformat(timespec="seconds") if time else None


def summary_of(reason: str) -> str:
    return _SUMMARIES.get(reason, reason)


@dataclass
class Reconciliation:
    everything: list[Finding]  # in input order, with those that stay at the source
    at: datetime
    target: str
    source: str = ""
    quick: bool = False
    partial: bool = False
    born_in_unibee: int = 0
    not_in_export: int = 0

    @cached_property
    def findings(self) -> list[Finding]:
        return [finding for finding in self.everything if finding.outcome]

    @cached_property
    def by_urgency(self) -> list[Finding]:
        return sorted(self.findings, key=lambda finding: finding.urgency)

    @cached_property
    def counts(self) -> Counter[Agreement]:
        return Counter(finding.outcome for finding in self.everything if finding.outcome)

    @cached_property
    def staying(self) -> Counter[str]:
        """How many rows stay at the source on purpose, by reason."""
        return Counter(str(finding.stays_because) for finding in self.everything if not finding.outcome)

    @cached_property
    def differences(self) -> list[DifferenceGroup]:
        return _grouped(GroupMember(finding, each) for finding in self.findings for each in finding.differences)

    @cached_property
    def warnings(self) -> list[DifferenceGroup]:
        return _grouped(GroupMember(finding, each) for finding in self.findings for each in finding.warnings)

    @cached_property
    def balances(self) -> list[revenue_totals.Balance]:
        return revenue_totals.balances(self.everything)

    @property
    def objections(self) -> dict[str, str]:
        """By id, the gravest difference that bears on a renewal, or nothing if UniBee will bill it as planned."""
        return {
            finding.id: next((f"{each.kind}: {each}" for each in finding.differences if each.kind.affects_renewals), "")
            for finding in self.findings
        }

    @property
    def problems(self) -> int:
        return self.counts.total() - self.counts[Agreement.MATCH]

    @property
    def exit_code(self) -> int:
        return int(self.problems > 0)

    @property
    def standing(self) -> Standing:
        if self.problems:
            return Standing.PROBLEMS
        return Standing.BOTH_BILLING if self.warnings else Standing.CLEAN if self.counts else Standing.EMPTY

    @property
    def verdict(self) -> str:
        total = self.counts.total()
        if not total:
            return "Nothing has been imported, so there is nothing to compare."
        if self.problems:
            verdict = f"{self.problems:,} of {total:,} subscriptions need{'s' * (self.problems == 1)} attention."
        else:
            verdict = "The one subscription matches." if total == 1 else f"All {total:,} subscriptions match."
            verdict += " Next invoices were not checked." * self.quick
        for group in self.warnings:
            first = f", the first on {dates.show(group.soonest)}" if group.soonest else ""
            verdict += f" Both systems are set to bill {group.size:,} of them{first}."
        if self.standing == Standing.CLEAN and any(finding.renews for finding in self.findings):
            verdict += " Only UniBee will bill."
        return verdict

    @property
    def notices(self) -> list[str]:
        """What this reconciliation could not see."""
        no_export = "No export was given: the source is known only from the ledger. Add a fresh one to check it."
        absent = f"The export lacks {self.not_in_export:,} that UniBee will bill. Export ended subscriptions too."
        stale = "The export may be older than the stop. Export again, and add --expect-stopped."
        maybe_stale = any(each == MAYBE_STALE for finding in self.findings for each in finding.warnings)
        notices = (
            (self.quick, "Quick mode: no invoice was previewed, so a changed price, VAT rate or credit does not show."),
            (self.partial, "Only the named subscriptions were compared."),
            (not self.source, no_export),
            (self.not_in_export, absent),
            (maybe_stale, stale),
            (
                self.born_in_unibee,
                f"{self.born_in_unibee:,} that began in UniBee, without an external id, are left out.",
            ),
        )
        return [notice for applies, notice in notices if applies]

    def as_json(self, *, lazy: bool = False) -> dict[str, Any]:
        """With `lazy`, the groups' members are left as objects, for an encoder to convert one at a time."""
        return {
            "counts": {outcome.value: self.counts[outcome] for outcome in Agreement if self.counts[outcome]},
            "verdict": self.verdict,
            "standing": self.standing.value,
            "at": iso(self.at),
            "target": self.target,
            "source": self.source or None,
            "quick": self.quick,
            "staying_at_source": dict(self.staying.most_common()),
            "born_in_unibee": self.born_in_unibee,
            "monthly_revenue": {
                currency: {"before": before, "after": after, "gap": [gap._asdict() for gap in gaps]}
                for currency, before, after, gaps in self.balances
            },
            "notices": self.notices,
            "differences": [group.as_json(lazy) for group in self.differences],
            "warnings": [group.as_json(lazy) for group in self.warnings],
        }


def _grouped(members: Iterable[GroupMember]) -> list[DifferenceGroup]:
    by_kind = defaultdict(list)
    for member in sorted(members, key=lambda member: member.finding.urgency[-1]):
        by_kind[member.difference.kind].append(member)
    return [DifferenceGroup(kind, by_kind[kind]) for kind in Kind if kind in by_kind]
