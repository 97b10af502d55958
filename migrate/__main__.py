"""Runs the command line for `python -m migrate`."""

from migrate.cli import main

main(prog_name="migrate")
