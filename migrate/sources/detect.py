"""Recognises, by content alone, which source the files come from and which role each file has."""

import re
import shlex
from collections.abc import Sequence
from pathlib import Path, PurePath
from typing import NamedTuple, NoReturn

from migrate.model.errors import InputError
from migrate.sources import json_formats
from migrate.sources.files import Document, File, Table, Unread
from migrate.sources.registry import built_in_names, json_source_names
from migrate.sources.tables.headers import find_columns, plain
from migrate.sources.tables.mapping_loader import built_in
from migrate.sources.tables.mapping_schema import Layout, SourceMapping

# What a file is, if it has two of these columns.
_OTHER_EXPORTS = {
    "a payments export": "amountrefunded captured sellermessage paymentintentid declinereason convertedamountrefunded "
    "transactionid transactiontype",
    "an invoices export": "amountdue amountpaid invoicenumber duedate duedateutc invoicedate finalizedatutc",
    "a payouts or balance export": "arrivaldateutc availableonutc balancetransactionid reportingcategory payoutid net",
    "a template for importing into Stripe": "prorationbehavior backdatestartdate daysuntildue",
}
_ATTACHED = re.compile("addon|coupon|discount|redemption")


class Recognised(NamedTuple):
    mapping: SourceMapping
    files: list[File]
    roles: list[str]  # one for each of `files`
    unread: list[Unread]


def recognise(files: Sequence[File], chosen: SourceMapping | None) -> Recognised:
    """A file that has no role is refused, unless it was only found beside the others and is plainly something else."""
    found = Recognised(chosen or _mapping_for(files), [], [], [])
    roles = [_role(file, found.mapping) for file in files]
    for file, role in zip(files, roles, strict=True):
        if role:
            found.files.append(file)
            found.roles.append(role)
        elif not file.named and any(roles) and (why := _why_unrelated(file, found.mapping)):
            found.unread.append(Unread(file.name, why))
        else:
            _refuse(file if any(roles) or file.named else _widest(files), found.mapping, named=bool(chosen))
    if "subscriptions" not in found.roles and "prices" not in found.roles:
        first = found.files[0]
        raise InputError(
            f"{first.name} looks like a {found.roles[0]} export from {found.mapping.name.capitalize()}; "
            f"give the subscriptions export, with this file beside it. If it is that export, {_init(first)}."
        )
    return found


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
    unknown = [file for file, found in zip(files, known, strict=True) if not found]
    has_prices = any(found and found[1] == "prices" for found in known)
    if unknown and (not has_prices or any(file.named for file in unknown)):
        _refuse(_widest(unknown), None, named=False)
    return next(found[0] for found in known if found)


def _widest(files: Sequence[File]) -> File:
    """Of several files that fit nothing, the one that is most likely meant as the subscriptions."""
    return max(files, key=lambda file: len(file.header) if isinstance(file, Table) else 0)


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
    return [
        names[0] for names in layout.detect if names and not any(find_columns(table.header, each) for each in names)
    ]


def _nearest_role(table: Table, mapping: SourceMapping) -> str | None:
    """The role that the table would have, were it not short of at most half of the columns that identify one."""
    shares = {}
    for role, layout in mapping.layouts().items():
        names = {column.column for columns in layout.columns.values() for column in columns}
        present = {index for name in names.union(*layout.detect) for index in find_columns(table.header, name)}
        lacking = len(_lacking(table, layout))
        if lacking and lacking * 2 <= len(layout.detect) and (len(present) > 1 or len(layout.detect) == 2):
            shares[role] = len(present) - lacking, -lacking
    return max(shares, key=shares.__getitem__, default=None)


def _why_unrelated(file: File, mapping: SourceMapping) -> str | None:
    """None if the file may bear on a bill: it is another source's, or nearly one of this source's."""
    if isinstance(file, Document):
        return None if built_in_for(file) else json_formats.describe(file)
    if kind := looks_like(file.header):
        return f"looks like {kind}"
    if built_in_for(file) or _nearest_role(file, mapping) or _is_named_as_attached(file):
        return None
    return "has none of the layouts that go together here"


def _is_named_as_attached(table: Table) -> bool:
    """Such as SubscriptionAddons.csv with columns that no mapping knows. Without it, bills would be too low or high."""
    has_owner = any("subscription" in plain(column) for column in table.header)
    return has_owner and bool(_ATTACHED.search(plain(PurePath(table.name).name)))


def _refuse(file: File, mapping: SourceMapping | None, *, named: bool) -> NoReturn:
    other = built_in_for(file)
    if isinstance(file, Table) and mapping and not looks_like(file.header):
        role = _nearest_role(file, mapping)
        if role and role != "subscriptions" and not other:
            lacks = _lacks(file, mapping.layouts()[role])
            raise InputError(
                f"{file.name} looks like the {role} file ({mapping.title}), but {lacks}. "
                "Export it again with all columns, or leave it out."
            )
    if isinstance(file, Table) and mapping and named and mapping.columns:
        nearest = min(
            mapping.layouts().values(), key=lambda layout: len(_lacking(file, layout)) / (len(layout.detect) or 1)
        )
        raise InputError(f"{file.name} does not fit the mapping {mapping.name}: it {_lacks(file, nearest)}.")
    if mapping and other:
        raise InputError(
            f"{file.name} looks like another source's {other[1]} ({other[0].title}), and this run reads "
            f"{mapping.title}; migrate one source at a time."
        )
    if isinstance(file, Document):
        sources = " or ".join(f"{name.capitalize()}'s" for name in json_source_names())
        raise InputError(f"{file.name} {json_formats.describe(file)}; a JSON file needs {sources} subscriptions.")
    _refuse_table(file, mapping)


def _refuse_table(table: Table, mapping: SourceMapping | None) -> NoReturn:
    if kind := looks_like(table.header):
        raise InputError(f"{table.name} looks like {kind}; the subscriptions export is needed instead.")
    for near in map(built_in, built_in_names()):
        lacking = len(_lacking(table, near))
        if len(near.detect) >= 4 and (lacking == 1 or (near is mapping and _nearest_role(table, near))):
            raise InputError(
                f"{table.name} is nearly a known format ({near.title}), but {_lacks(table, near)}. "
                f"Export it again with all columns, or {_init(table)}."
            )
    if mapping and mapping.columns:
        roles = ", ".join(mapping.layouts())
        raise InputError(
            f"{table.name} is none of the files that go together here ({mapping.title}: {roles}). "
            "Leave it out, or describe it in a mapping."
        )
    raise InputError(f"{table.name} is not in a known format. {_init(table)}.")


def _init(file: File) -> str:
    if (beside := Path(file.argument).with_name(f"{Path(file.argument).stem}.toml")).is_file():
        return f"--mapping {shlex.quote(str(beside))} reads it with the mapping that lies beside it"
    return f"`migrate init {shlex.quote(file.argument)}` writes a mapping for it"


def _lacks(table: Table, layout: Layout) -> str:
    return "has no column " + ", ".join(f'"{name}"' for name in _lacking(table, layout))
