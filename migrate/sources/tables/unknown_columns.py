"""Names the columns that a mapping does not know, where they are filled in and look as if they change a bill."""

from migrate.sources.init.unsettled_columns import suspicion_of
from migrate.sources.tables.column_binding import ColumnBinding

_ENOUGH_CELLS = 20
_NOT_SET = {"", "false", "no", "none", "off"}


class UnknownColumns:
    """A biller adds columns over time, and so do people who edit an export."""

    def __init__(self, binding: ColumnBinding) -> None:
        self._binding = binding
        kept = {column for _, column in binding.metadata_columns}
        self._cells = {column: set[str]() for column in binding.unknown_columns() if column not in kept}

    def see(self, rows: list[list[str]]) -> None:
        for column, cells in self._cells.items():
            if len(cells) < _ENOUGH_CELLS:
                cells.update(
                    text for text in {row[column] for row in rows} if text.strip("0.,% ").lower() not in _NOT_SET
                )

    def notices(self) -> list[str]:
        header = self._binding.header
        found = [
            f'"{header[column]}" ({what})'
            for column, cells in self._cells.items()
            if cells and (what := suspicion_of(header[column], sorted(cells), interval_lacks_count=False))
        ]
        return [
            f"{self._binding.name} has columns that are not read, and may change a bill: {', '.join(found)}. "
            "Map them, or list them as `ignored` or `unsettled`, in a mapping of your own."
        ] * bool(found)
