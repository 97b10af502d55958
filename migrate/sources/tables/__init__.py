"""Reads CSV and workbook exports through a mapping file, and joins their companion files."""
