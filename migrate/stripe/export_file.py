"""Writes a Stripe account's subscriptions to a file that `migrate run` reads."""

import json
import os
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import IO

from migrate.model.errors import InputError
from migrate.stripe.previews import InvoicePreviewer
from migrate.stripe.reader import StripeReader
from migrate.stripe.sdk_connection import Json


def export_subscriptions(
    reader: StripeReader,
    path: Path,
    *,
    include_ended: bool,
    on_progress: Callable[[int], None],
    previewer: InvoicePreviewer | None = None,
    on_preview: Callable[[int, int], None] = lambda done, total: None,
) -> Counter[str]:
    """Writes JSON Lines that only the owner can read, and returns the counts by status.

    The subscriptions are listed first, with `on_progress(count)`, so that the previews have a known total for
    `on_preview(done, total)`. The file appears whole or not at all.
    """
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is not a file; name one, such as exports/stripe.jsonl.")
    counts: Counter[str] = Counter()
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with _replacing(path) as file, tempfile.TemporaryFile("w+", encoding="utf-8", dir=path.parent) as listing:
            for sub in chain(reader.subscriptions(include_ended), reader.future_subscriptions()):
                (listing if previewer else file).write(_line(sub))
                counts[sub["status"]] += 1
                on_progress(counts.total())
            if previewer:
                listing.seek(0)
                for done, sub in enumerate(previewer.with_previews(map(json.loads, listing)), 1):
                    file.write(_line(sub))
                    on_preview(done, counts.total())
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}. Choose another path, or make room.") from None
    return counts


def _line(sub: Json) -> str:
    return json.dumps(sub, separators=(",", ":")) + "\n"


@contextmanager
def _replacing(path: Path) -> Iterator[IO[str]]:
    """A private file that takes the place of `path` once the block has ended without an error."""
    descriptor, partial = tempfile.mkstemp(prefix=f".{path.name}.", suffix=".partial", dir=path.parent)
    try:
        with os.fdopen(descriptor, "w", encoding="utf-8") as file:
            yield file
            file.flush()
            os.fsync(descriptor)
        Path(partial).replace(path)
    finally:
        Path(partial).unlink(missing_ok=True)
