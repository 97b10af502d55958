"""Parsers for the text of one cell: amounts, times, intervals, countries and other words."""
