"""Escapes cells that a spreadsheet would run as a formula, and removes that escape again."""

_GUARDED = ("=", "+", "-", "@", "\t", "\r", "'")


def guard(cell: str) -> str:
    return f"'{cell}" if cell.startswith(_GUARDED) else cell


def unguard(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and cell.startswith(_GUARDED, 1) else cell
