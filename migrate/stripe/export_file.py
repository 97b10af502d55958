"""Writes a Stripe account's subscriptions to a file that `migrate run` reads."""

import json
import os
import tempfile
from collections import Counter
from collections.abc import Callable
from pathlib import Path

from migrate.model.errors import InputError
from migrate.stripe.reader import StripeReader


def export_subscriptions(
    reader: StripeReader, path: Path, *, include_ended: bool, on_progress: Callable[[int], None]
) -> Counter[str]:
    """JSON Lines that only the owner can read. The file appears whole or not at all. Gives the counts by status."""
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is not a file; name one, such as exports/stripe.jsonl.")
    counts: Counter[str] = Counter()
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        descriptor, partial = tempfile.mkstemp(prefix=f".{path.name}.", suffix=".partial", dir=path.parent)
        try:
            with os.fdopen(descriptor, "w", encoding="utf-8") as file:
                for subscription in reader.subscriptions(include_ended):
                    file.write(json.dumps(subscription, separators=(",", ":")) + "\n")
                    counts[subscription["status"]] += 1
                    on_progress(counts.total())
                file.flush()
                os.fsync(descriptor)
            Path(partial).replace(path)
        finally:
            Path(partial).unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}. Choose another path, or make room.") from None
    return counts
