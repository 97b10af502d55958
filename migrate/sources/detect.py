"""Which source the files come from, and what each one is, by content alone."""

import shlex
from collections.abc import Sequence
from typing import NoReturn

from migrate.model.errors import InputError
from migrate.sources import json_formats
from migrate.sources.files import Document, Table
from migrate.sources.tables.column_binding import plain
from migrate.sources.tables.mapping_loader import built_in, built_in_names
from migrate.sources.tables.mapping_schema import Layout, SourceMapping

File = Table | Document

# What a file is, if it has two of these columns.
_OTHER_EXPORTS = {
    "a payments export": "amountrefunded captured sellermessage paymentintentid declinereason convertedamountrefunded "
    "transactionid transactiontype",
    "an invoices export": "amountdue amountpaid invoicenumber duedate duedateutc invoicedate finalizedatutc",
    "a payouts or balance export": "arrivaldateutc availableonutc balancetransactionid reportingcategory payoutid net",
    "a template for importing into Stripe": "prorationbehavior backdatestartdate daysuntildue",
}


def recognise(files: Sequence[File], chosen: SourceMapping | None) -> tuple[SourceMapping, list[str]]:
    """The mapping, and each file's role in it."""
    mapping = chosen or _mapping_for(files)
    roles = [_role(file, mapping) or _refuse(file, mapping, named=bool(chosen)) for file in files]
    if "subscriptions" not in roles and "prices" not in roles:
        raise InputError(
            f"{files[0].name} looks like a {roles[0]} export from {mapping.name.capitalize()}; "
            "give the subscriptions export, with this file beside it."
        )
    return mapping, roles


def built_in_for(file: File) -> tuple[SourceMapping, str] | None:
    mappings = map(built_in, built_in_names())
    return next(((mapping, role) for mapping in mappings if (role := _role(file, mapping))), None)


def looks_like(header: Sequence[str]) -> str | None:
    names = set(map(plain, header))
    return next((kind for kind, columns in _OTHER_EXPORTS.items() if len(names & set(columns.split())) >= 2), None)


def _mapping_for(files: Sequence[File]) -> SourceMapping:
    mappings = [built_in(name) for name in built_in_names()]
    for file in files:
        if fitting := [mapping for mapping in mappings if _role(file, mapping) == "subscriptions"]:
            return fitting[0] if len(fitting) == 1 or isinstance(file, Document) else _by_spelling(file, fitting)
    known = [built_in_for(file) for file in files]
    if None in known:
        _refuse(files[known.index(None)], None, named=False)
    return next(found[0] for found in known if found)


def _by_spelling(table: Table, mappings: list[SourceMapping]) -> SourceMapping:
    """UniBee's API and its workbook differ only in their headers' letter case, yet count money in other units."""
    exact = [mapping for mapping in mappings if all(set(names) & set(table.header) for names in mapping.detect)]
    if len(exact) == 1:
        return exact[0]
    options = " or ".join(f"--mapping {mapping.name} ({mapping.title})" for mapping in mappings)
    raise InputError(f"{table.name} fits formats that read its amounts differently. Give {options}.")


def _role(file: File, mapping: SourceMapping) -> str | None:
    if isinstance(file, Document):
        return json_formats.role_of(file, mapping.objects) if mapping.objects else None
    layouts = mapping.layouts().items()
    return next((role for role, layout in layouts if layout.detect and not _lacking(file, layout)), None)


def _lacking(table: Table, layout: Layout) -> list[str]:
    header = set(map(plain, table.header))
    return [names[0] for names in layout.detect if names and header.isdisjoint(map(plain, names))]


def _refuse(file: File, mapping: SourceMapping | None, *, named: bool) -> NoReturn:
    if isinstance(file, Table) and mapping and named and mapping.columns:
        nearest = min(
            mapping.layouts().values(), key=lambda layout: len(_lacking(file, layout)) / (len(layout.detect) or 1)
        )
        raise InputError(f"{file.name} does not fit the mapping {mapping.name}: it {_lacks(file, nearest)}.")
    if mapping and (other := built_in_for(file)):
        raise InputError(
            f"{file.name} looks like another source's {other[1]} ({other[0].title}), and this run reads "
            f"{mapping.title}; migrate one source at a time."
        )
    if isinstance(file, Document):
        raise InputError(
            f"{file.name} {json_formats.describe(file)}; a JSON file needs Stripe's or Paddle's subscriptions."
        )
    if kind := looks_like(file.header):
        raise InputError(f"{file.name} looks like {kind}; the subscriptions export is needed instead.")
    init = f"`migrate init {shlex.quote(file.name)}` writes a mapping for it"
    for near in map(built_in, built_in_names()):
        if len(near.detect) >= 4 and len(_lacking(file, near)) == 1:
            raise InputError(
                f"{file.name} is nearly a known format ({near.title}), but {_lacks(file, near)}. "
                f"Export it again with that column, or {init}."
            )
    if mapping and mapping.columns:
        roles = ", ".join(mapping.layouts())
        raise InputError(
            f"{file.name} is none of the files that go together here ({mapping.title}: {roles}). "
            "Leave it out, or describe it in a mapping."
        )
    raise InputError(f"{file.name} is not in a known format. {init}.")


def _lacks(table: Table, layout: Layout) -> str:
    return "has no column " + ", ".join(f'"{name}"' for name in _lacking(table, layout))
