"""Reads an export of any source as records: its files, mappings, cells and companion files."""

from migrate.sources.export import Export, open_export
from migrate.sources.files import files_named
from migrate.sources.read_options import ReadOptions
from migrate.sources.row_counts import InputFile

__all__ = ["Export", "InputFile", "ReadOptions", "files_named", "open_export"]
