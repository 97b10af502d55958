import random

import pytest

from migrate.sources import ReadOptions, open_export
from migrate.sources.tables import disk_buckets
from tests.sources.small_exports import Read, codes, prices_of, stripe_row


def test_rows_with_one_id_are_one_subscription_across_files(table):
    first = table(stripe_row(1), stripe_row(2), stripe_row(1, Plan="price_b"))
    read = Read(first, table(stripe_row(2)))
    assert [item[0] for item in prices_of(read["sub_1"])] == ["price_a", "price_b"]
    assert (len(read["sub_2"].rows), len(read["sub_2"].items), codes(read["sub_2"])) == (2, 1, [])


@pytest.mark.parametrize(
    "change", [{"id": "SUB_1"}, {"Customer_ID": "cus_9"}, {"Amount": "20.00"}, {"Status": "canceled"}]
)
def test_rows_with_one_id_that_differ_otherwise_conflict(table, change):
    sub = Read(table(stripe_row(**change), stripe_row())).only
    assert codes(sub) == ["conflicting_rows"]
    assert sub.status != "ended"


def test_an_email_is_shared_only_with_customers_who_still_subscribe(table):
    rows = [stripe_row(1), stripe_row(2, Customer_Email="1@example.com", Status="canceled")]
    assert not any(account.email_shared_with for account in Read(table(*rows)).accounts)


def test_customer_ids_that_unibee_would_merge_are_held(table):
    read = Read(table(stripe_row(1), stripe_row(2, Customer_ID="CUS_1")))
    assert [codes(sub) for sub in read.values()] == [["conflicting_rows"]] * 2


@pytest.mark.parametrize("buckets", [disk_buckets.BUCKETS, 4], ids=["buckets joined", "buckets divided"])
def test_an_export_too_large_for_memory_gives_the_same_accounts(table, monkeypatch, buckets):
    chance = random.Random(1)
    rows = []
    for number in range(3000):
        customer = number if chance.random() < 0.9 else chance.randrange(3000)
        id_ = number if chance.random() < 0.97 else chance.randrange(3000)
        rows.append(stripe_row(customer, id=f"sub_{id_}", Customer_Email="", Plan=f"price_{number % 7}"))
    emails = [number if chance.random() < 0.95 else chance.randrange(3000) for number in range(3000)]
    customers = [
        {"id": f"cus_{n}", "Email": f"é{email}@example.com", "Card ID": f"pm_{n}"} for n, email in enumerate(emails)
    ]
    files = table(*customers), table(*rows)
    in_memory = Read(*files).accounts
    assert sum(bool(account.email_shared_with) for account in in_memory) > 100

    monkeypatch.setattr(disk_buckets, "SMALL_EXPORT", 1000)
    monkeypatch.setattr(disk_buckets, "BUCKETS", buckets)
    with open_export([str(file) for file in files], ReadOptions()) as export:
        spilled = list(export.accounts())
        assert spilled == list(export.accounts()) != in_memory
    assert sorted(spilled) == sorted(in_memory)


def test_a_file_that_changes_after_opening_is_reported(table):
    path = table(stripe_row())
    with open_export([str(path)], ReadOptions()) as export:
        assert export.changed() == []
        path.write_text(path.read_text() + "\n")
        assert export.changed() == [str(path)]
