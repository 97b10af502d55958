"""Chooses the names, addresses and metadata to send: those that fit UniBee's columns and are blank there."""

import json
from collections.abc import Mapping
from typing import Any

from migrate.model.decisions import SentImport
from migrate.model.import_spec import ImportSpec
from migrate.model.records import Customer, Subscription
from migrate.model.unibee_state import RemoteCustomer, RemoteSubscription

LONGEST = {"firstName": 50, "lastName": 50, "phone": 20, "companyName": 100, "address": 200, "city": 100, "zipCode": 50}
# UniBee keeps 2,000 characters, and adds keys of its own at the import and at an update.
LONGEST_METADATA = 1700
_ESCAPED_BY_GO = "<>&\u2028\u2029"
# Tells a subscription that was imported as ending from one that was only stopped at the source afterwards.
ENDING_MARK = "migratedAsEnding"
_UNIBEES_MARK = "ImportFrom"


def offered_details(customer: Customer) -> dict[str, str]:
    first, last = customer.first_name, customer.last_name
    if not (first or last):
        first, _, last = customer.name.rpartition(" ") if " " in customer.name else (customer.name, "", "")
    values = (first, last, customer.phone, customer.company, customer.address, customer.city, customer.postal_code)
    return {name: value for name, value in zip(LONGEST, values, strict=True) if value}


def metadata_fits(metadata: Mapping[str, Any]) -> bool:
    """Measured as Go encodes it: no spaces, other letters as they are, and six characters for each that it escapes."""
    text = json.dumps(metadata, default=str, ensure_ascii=False, separators=(",", ":"))
    return len(text) + 5 * sum(map(text.count, _ESCAPED_BY_GO)) <= LONGEST_METADATA


def import_metadata(sub: Subscription, spec: ImportSpec) -> dict[str, Any]:
    metadata = dict(sub.metadata) if sub.metadata and metadata_fits(sub.metadata) else {}
    return metadata | {ENDING_MARK: True} if spec.terms.ends else metadata


def with_edits_kept(sub: Subscription, earlier: SentImport | None, remote: RemoteSubscription) -> Subscription:
    """An import replaces features and metadata whole, so a repeat sends UniBee's with only the source's changes."""
    features, metadata = (earlier.features, earlier.metadata or {}) if earlier else ("", {})
    changed = {key: value for key, value in (sub.metadata or {}).items() if metadata.get(key) != value}
    kept = {key: value for key, value in remote.metadata.items() if key != ENDING_MARK}
    changed.pop(_UNIBEES_MARK, None)
    return sub._replace(
        features=remote.features if sub.features == features else sub.features,
        metadata=kept | changed if metadata_fits(kept | changed) else kept,
    )


def missing_details(sub: Subscription, spec: ImportSpec, remote: RemoteCustomer) -> dict[str, Any]:
    """The body of the `user/update` that fills UniBee's blanks; empty if there is nothing to fill."""
    body: dict[str, Any] = {}
    if spec.send_vat_number and "vATNumber" not in remote.details:
        body["vATNumber"] = sub.customer.vat_number
    if not spec.customer_details:
        return body
    taken = set(remote.details)
    for group in ({"firstName", "lastName"}, {"address", "city", "zipCode"}):
        taken |= group if taken & group else set()
    body |= {
        name: text
        for name, text in offered_details(sub.customer).items()
        if name not in taken and len(text) <= LONGEST[name]
    }
    metadata = {key: value for key, value in (sub.customer.metadata or {}).items() if key not in remote.metadata}
    if metadata and metadata_fits({**remote.metadata, **metadata}):
        body["metadata"] = metadata
    return body
