"""Decides, without any I/O, whether each subscription can be imported: with which steps, or why not."""
