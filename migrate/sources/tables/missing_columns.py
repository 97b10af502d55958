"""What the files leave unsaid. A column that is not there means unknown, not none."""

from collections.abc import Mapping

from migrate.sources.tables.column_binding import ColumnBinding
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
    if not (zone_given or mapping.format.timezone):
        notices.append("Times that name no zone are read as UTC. If they are local times, give --timezone.")
    return notices
