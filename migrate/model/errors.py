"""What stops a whole command. A fault in one row is never raised: it becomes a reason on that row."""

INTERRUPTED = 130


class MigrateError(Exception):
    """The message is shown to the user as it is, so it says what happened and what to do."""

    exit_code = 2


class InputError(MigrateError):
    """An input file, a mapping or an option cannot be used."""


class LedgerError(MigrateError):
    """The ledger cannot be opened or written."""


class TargetError(MigrateError):
    """UniBee or Stripe cannot be reached, or refuses the key."""

    exit_code = 3


def exit_code(error: MigrateError | None, interrupted: bool, needs_attention: bool) -> int:
    return error.exit_code if error else INTERRUPTED if interrupted else int(needs_attention)
