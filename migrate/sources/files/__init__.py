"""Reads files, folders, archives and workbooks as rows and JSON objects. It knows nothing of subscriptions."""

from migrate.sources.files.inputs import File, Inputs, Unread
from migrate.sources.files.json_document import Document
from migrate.sources.files.paths import files_named
from migrate.sources.files.table import Table

__all__ = ["Document", "File", "Inputs", "Table", "Unread", "files_named"]
