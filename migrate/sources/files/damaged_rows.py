"""Notes that are added to a row as an extra cell, so that the row stays held when a rejects file is run again."""

UNBALANCED = "(a quote in this row is unbalanced)"
ZERO_BYTE = "(a cell in this row has a zero byte)"
DISPUTED = "(two exports disagree on this subscription; keep the right one's rows, and delete this cell from them)"
NOTES = (UNBALANCED, ZERO_BYTE, DISPUTED)
