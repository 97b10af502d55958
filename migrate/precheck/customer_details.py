"""Names, addresses and metadata: carried where they fit, never over what UniBee holds."""

import json
from collections.abc import Mapping
from typing import Any

from migrate.model.decisions import SentImport
from migrate.model.import_spec import ImportSpec
from migrate.model.reasons import Code
from migrate.model.records import Customer, Subscription
from migrate.model.unibee_state import RemoteCustomer, RemoteSubscription
from migrate.precheck.plan_matching import CheckResults

LONGEST = {"firstName": 50, "lastName": 50, "phone": 20, "companyName": 100, "address": 200, "city": 100, "zipCode": 50}
# UniBee keeps 2,000 characters, and adds keys of its own at the import and at an update.
_LONGEST_METADATA = 1700
# Tells a subscription that was imported as ending from one that was only stopped at the source afterwards.
ENDING_MARK = "migratedAsEnding"
_UNIBEES_MARK = "ImportFrom"


def _offered(customer: Customer) -> dict[str, str]:
    first, last = customer.first_name, customer.last_name
    if not (first or last):
        first, _, last = customer.name.rpartition(" ") if " " in customer.name else (customer.name, "", "")
    values = (first, last, customer.phone, customer.company, customer.address, customer.city, customer.postal_code)
    return {name: value for name, value in zip(LONGEST, values, strict=True) if value}


def _fits(metadata: Mapping[str, Any]) -> bool:
    return len(json.dumps(metadata, default=str)) <= _LONGEST_METADATA


def check_details(sub: Subscription, with_customer: bool, findings: CheckResults) -> None:
    if sub.metadata and not _fits(sub.metadata):
        findings.warn(Code.LEFT_BEHIND, f"its metadata is over {_LONGEST_METADATA:,} characters")
    customer = sub.customer
    if not with_customer:
        return
    if customer.metadata and not _fits(customer.metadata):
        findings.warn(Code.LEFT_BEHIND, f"the customer's metadata is over {_LONGEST_METADATA:,} characters")
    if len(customer.name) > 50 or customer.first_name or customer.phone or customer.address or customer.company:
        for name, value in _offered(customer).items():
            if len(value) > LONGEST[name]:
                findings.warn(Code.LEFT_BEHIND, f"the customer's {name} is over {LONGEST[name]} characters")


def import_metadata(sub: Subscription, spec: ImportSpec) -> dict[str, Any]:
    metadata = dict(sub.metadata) if sub.metadata and _fits(sub.metadata) else {}
    return metadata | {ENDING_MARK: True} if spec.terms.ends else metadata


def with_edits_kept(sub: Subscription, earlier: SentImport | None, remote: RemoteSubscription) -> Subscription:
    """An import replaces features and metadata whole, so a repeat sends UniBee's with only the source's changes."""
    features, metadata = (earlier.features, earlier.metadata or {}) if earlier else ("", {})
    changed = {key: value for key, value in (sub.metadata or {}).items() if metadata.get(key) != value}
    kept = {key: value for key, value in remote.metadata.items() if key != ENDING_MARK}
    changed.pop(_UNIBEES_MARK, None)
    return sub._replace(
        features=remote.features if sub.features == features else sub.features,
        metadata=kept | changed if _fits(kept | changed) else kept,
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
        name: text for name, text in _offered(sub.customer).items() if name not in taken and len(text) <= LONGEST[name]
    }
    metadata = {key: value for key, value in (sub.customer.metadata or {}).items() if key not in remote.metadata}
    if metadata and _fits({**remote.metadata, **metadata}):
        body["metadata"] = metadata
    return body
