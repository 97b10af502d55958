"""A reader gives a damaged row one of these as an extra cell, so that it stays held in a rejects file too."""

UNBALANCED = "(a quote in this row is unbalanced)"
ZERO_BYTE = "(a cell in this row has a zero byte)"
NOTES = (UNBALANCED, ZERO_BYTE)
