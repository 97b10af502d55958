"""Size limits for inputs. Each is far above real exports, and keeps a wrong file from filling memory."""

FILES = 500  # in one folder or archive; each stays open during a run
CELL_CHARACTERS = 1_000_000
ROW_CHARACTERS = 4_000_000
COLUMNS = 2_000
JSON_OBJECT_CHARACTERS = 8_000_000
JSON_DEPTH = 200
UNPACKED_BYTES = 16 * 2**30
UNPACKED_RATIO = 500  # exports pack 5 to 100 times; only a run of one repeated byte comes near 1,000
WORKBOOK_BYTES = 512 * 2**20
WORKBOOK_CELLS = 10_000_000
