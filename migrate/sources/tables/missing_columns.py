"""Writes the notices about columns that the files lack, and about the time zone that was assumed."""

from collections.abc import Mapping

from migrate.sources.tables.column_binding import ColumnBinding
from migrate.sources.tables.fields import TERMS
from migrate.sources.tables.headers import zone_in
from migrate.sources.tables.mapping_schema import SourceMapping

_TOPICS = {
    "tax": ("tax_percent", "inclusive_tax_percent", "total"),
    "discounts": ("discount_code", "discount_percent", "discount_amount", "total"),
    "coming cancellations": ("cancel_at_period_end", "cancel_at", "renews", "renewals_left"),
    "credit": ("credit", "balance"),
}


def mapping_notices(
    mapping: SourceMapping, bindings: Mapping[str, list[ColumnBinding]], *, zone_given: bool
) -> list[str]:
    """The mapping's own notices, or for a mapping that has none, what its columns leave out."""
    main = bindings["subscriptions"]

    def known(name: str) -> bool:
        return (
            name in bindings
            or all(binding.has(name) for binding in main)
            or any(binding.has(name) for binding in bindings.get("customers", ()))
        )

    notices = [notice.text for notice in mapping.notices if not (notice.unless and all(map(known, notice.unless)))]
    unsaid = [topic for topic, names in _TOPICS.items() if not any(map(known, names))]
    if unsaid and not mapping.notices:
        notices.append(f"Not checked, as no column is mapped for them: {', '.join(unsaid)}.")
    companions = [each for role in bindings.keys() - {"subscriptions"} for each in bindings[role]]
    return notices + sorted(filter(None, map(_lacking_terms, companions))) + _zone_notices(main, zone_given=zone_given)


def _lacking_terms(binding: ColumnBinding) -> str | None:
    """The columns of a companion file that bear on a bill and were left out of its export."""
    absent = [binding.absent(field) for field, kind in TERMS.items() if kind != "text"]
    names = ", ".join(f'"{name}"' for name in absent if name)
    return (
        f"{binding.name} has no column {names}, so that is not checked. Export it with all columns." if names else None
    )


def _zone_notices(bindings: list[ColumnBinding], *, zone_given: bool) -> list[str]:
    settings = bindings[0].format
    stated = [zone_in(binding.header[column]) for binding in bindings for column in binding.zones]
    if zone_given and any(stated):
        return ["--timezone was not applied to the columns whose header names a zone."]
    if zone_given and settings.timezone_is_fixed:
        return [
            f"--timezone was not applied, as this format's times are in {settings.timezone or 'UTC'}. "
            "If yours are not, set format.timezone in a mapping that extends it."
        ]
    if zone_given or settings.timezone or all(stated):
        return []
    return ["Times that name no zone are read as UTC. If they are local times, give --timezone."]
