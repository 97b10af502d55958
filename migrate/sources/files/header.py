"""Finds the header among a table's first rows."""

import re
from collections.abc import Sequence
from statistics import median_high

NumberedRow = tuple[int, list[str]]

SAMPLE_ROWS = 50
_LIKE_A_VALUE = re.compile(r"[\d@]")


def extent(cells: Sequence[str]) -> int:
    """The number of cells up to the last one that holds something."""
    return next((index for index in range(len(cells), 0, -1) if cells[index - 1].strip()), 0)


def reads_like_names(cells: Sequence[str]) -> bool:
    filled = [cell for cell in cells if cell.strip()]
    return sum(bool(_LIKE_A_VALUE.search(cell)) for cell in filled) * 4 < len(filled)


def find_header(sample: Sequence[NumberedRow]) -> int:
    """The header's index among rows that are not empty. What stands above it is a title, known by being narrower."""
    extents = [extent(cells) for _, cells in sample]
    wide = [index for index, width in enumerate(extents) if width > 1]
    if not wide:
        return 0
    usual = median_high(extents[index] for index in wide)
    first = next(index for index in wide if extents[index] * 2 > usual)
    full = next(index for index in wide if extents[index] >= usual)
    if reads_like_names(sample[full][1]):
        return full
    return next((index for index in wide if index < full and reads_like_names(sample[index][1])), first)
