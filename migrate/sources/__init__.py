"""Rows and objects to records: mapping files, and the times, money, tax and countries in cells."""

from migrate.sources.export import Export, InputFile, open_export
from migrate.sources.read_options import ReadOptions

__all__ = ["Export", "InputFile", "ReadOptions", "open_export"]
