"""What only one of two exports lists, exports that were pasted together, and ids that join nothing."""

import json
import shutil
import tomllib

import pytest

from migrate.model.errors import InputError
from migrate.sources.tables import disk_buckets
from migrate.system.shipped_files import SAMPLES
from tests.sources.small_exports import Read, codes, prices_of, rows_of, stripe_row, write
from tests.sources.test_several_files import CHARGEBEE, RECURLY, addon, appended, held
from tests.support.export import at


@pytest.fixture(params=[disk_buckets.SMALL_EXPORT, 0], ids=["in memory", "on disk"])
def any_size(request, monkeypatch):
    monkeypatch.setattr(disk_buckets, "SMALL_EXPORT", request.param)
    monkeypatch.setattr(disk_buckets, "_LEAST_GROUP", 1)


def warned(read):
    return [id_ for id_, sub in read.items() if sub.warnings]


def test_what_only_the_older_export_lists_is_held_and_what_is_new_is_not(table, any_size):
    newcomer = stripe_row(4) | {"Current Period Start (UTC)": "2026-02-09 10:00"}
    old, new = table(*map(stripe_row, (1, 2, 3))), table(stripe_row(1), stripe_row(2), newcomer)
    for read in (Read(old, new), Read(new, old)):
        assert f"{old}, line 4 is not in {new}, which has later dates" in read["sub_3"].problems[0].message
        assert "conflicting_rows" not in codes(read["sub_4"])
    undated = Read(old, table(stripe_row(1), stripe_row(2)))
    assert (held(undated), warned(undated)) == ({}, ["sub_3"])
    pages = Read(old, table(*map(stripe_row, (3, 5, 6))))
    assert (held(pages), warned(pages)) == ({}, [])


@pytest.mark.parametrize(
    ("path", "plan"), [(CHARGEBEE, "subscriptions.plan_id"), (RECURLY / "subscriptions.csv", "plan_code")]
)
def test_a_second_row_is_no_add_on_where_add_ons_have_their_own_file(table, path, plan):
    first = rows_of(path)[0]
    assert codes(Read(table(first, first | {plan: "team"})).only) == ["conflicting_rows"]


def test_exports_that_were_pasted_together_without_a_header_are_not_joined(table):
    items = [stripe_row(3), stripe_row(3, Plan="price_b")]
    read = Read(table(stripe_row(1), stripe_row(2), *items, stripe_row(1, Plan="price_b"), stripe_row(2), *items))
    assert (held(read), len(read["sub_3"].items)) == ({"sub_1": ["conflicting_rows"]}, 2)
    sorted_by_price = Read(table(stripe_row(1), stripe_row(2), stripe_row(1, Plan="price_b")))
    assert (held(sorted_by_price), len(sorted_by_price["sub_1"].items)) == ({}, 2)


def test_add_ons_of_two_exports_are_not_added_up(table, tmp_path):
    both = appended(table(addon()), table(addon(name="support")).read_text())
    assert held(Read(CHARGEBEE, both)) == {"cb-1002": ["conflicting_rows"]}
    old, new = (shutil.copytree(SAMPLES / "chargebee", tmp_path / name) for name in ("old", "new"))
    write(new / "SubscriptionAddons.csv", [addon("cb-1001")])
    assert held(Read(old, new)).keys() == {"cb-1001", "cb-1002"}
    (new / "SubscriptionAddons.csv").unlink()
    (new / "none.csv").write_text(",".join(addon()) + "\n")
    assert held(Read(old, new)).keys() == {"cb-1002"}


def test_a_retyped_or_shortened_id_holds_the_subscription_that_it_may_mean(table, any_size):
    for owner in ("cb-10O2", "1002", "cb\u20131002", "cb_1002", "eu:cb-1002"):
        assert held(Read(CHARGEBEE, table(addon(owner)))) == {"cb-1002": ["unmatched_row"]}, owner
    others = Read(CHARGEBEE, table(addon("cb-100"), addon("cb-10021"), addon("eu-1002"), addon("cb-1001")))
    assert (held(others), len(prices_of(others["cb-1001"]))) == ({}, 2)
    coupon, uuid = rows_of(RECURLY / "coupon-redemptions.csv")[0], "7c3e41b09a5d4f3c8b26d90e5a17f403"
    changes = {"account_code": "acct_3"}, {"subscription_id": uuid[:14]}, {"subscription_id": f"{uuid[:8]}-{uuid[8:]}"}
    for change in changes:
        read = Read(RECURLY / "subscriptions.csv", RECURLY / "add-ons.csv", table(coupon | change))
        assert held(read) == {uuid: ["unmatched_row"]}, change


def test_a_column_that_no_mapping_knows_is_named_if_it_looks_like_a_term(table):
    read = Read(table(stripe_row() | {"Tax Exempt": "exempt", "Rebate": "0.00", "Owner": "Ann"}))
    assert 'may change a bill: "Tax Exempt" (tax).' in read.notices
    limited = table(addon() | {"Addon Remaining Billing Cycles": "2"})
    assert held(Read(CHARGEBEE, limited)) == {"cb-1002": ["unsupported_terms"]}


def test_a_coupon_or_change_that_has_lost_its_terms_holds_its_subscription(table):
    assert held(Read(CHARGEBEE, table({"Subscription Id": "cb-1001", "Coupon Id": ""}))) == {
        "cb-1001": ["missing_value"]
    }
    first = rows_of(RECURLY / "subscriptions.csv")[0]
    change = {"subscription_uuid": first["uuid"], "change_type": "", "change_scheduled_at": ""}
    assert held(Read(table(first), table(change))) == {first["uuid"]: ["missing_value"]}


def test_add_ons_in_unknown_columns_stop_the_run_but_a_catalogue_of_them_does_not(tmp_path):
    folder = shutil.copytree(CHARGEBEE.parent, tmp_path / "exports")
    write(folder / "Addons.csv", [{"addons.id": "storage", "addons.price": "4.00"}])
    assert not held(Read(folder))
    write(folder / "SubscriptionAddons.csv", [{"subscriptions.id": "cb-1002", "addons.id": "storage"}])
    with pytest.raises(InputError, match=r"SubscriptionAddons\.csv is none of the files"):
        Read(folder)


def test_a_customer_inside_a_subscription_must_agree_with_the_customers_file(tmp_path):
    sub = json.loads((SAMPLES / "stripe-api" / "subscriptions.jsonl").read_text().splitlines()[0])
    card = sub.pop("default_payment_method")
    sub["customer"]["invoice_settings"]["default_payment_method"] = card
    unexpanded = sub["customer"] | {"invoice_settings": {"default_payment_method": card["id"]}}
    del unexpanded["tax_ids"]

    def problems(**changes):
        (path := tmp_path / "stripe.jsonl").write_text(f"{json.dumps(sub)}\n{json.dumps(unexpanded | changes)}")
        return codes(Read(path).only)

    assert problems(description="Moved to Bonn") == []
    assert problems(balance=-500) == ["conflicting_rows"]
    assert problems(invoice_settings={"default_payment_method": "pm_new"}) == ["conflicting_rows"]


def test_outputs_replace_their_own_files_but_no_export_or_ledger(migrate, tmp_path):
    folder = shutil.copytree(SAMPLES / "stripe", tmp_path / "exports")
    shutil.copytree(SAMPLES / "home-made", folder, dirs_exist_ok=True)
    migrate.run([folder / "members.csv"], "--mapping", folder / "members.toml")
    shutil.copy(migrate.ledger, folder / "first-wave.db")
    before = {path: path.read_bytes() for path in folder.iterdir()}
    with_ledger = ["rejects", "ids", "reconcile --csv"]
    dry_run = "run exports/subscriptions.csv --dry-run"
    others = [f"{dry_run} --report", f"{dry_run} --html", "init exports/members.csv --force -o", "stripe export"]
    always_kept = ("customers.csv", "first-wave.db", "first-wave.db-wal")
    for command in with_ledger + others:
        for name in (*always_kept, *["members.csv"] * (command in with_ledger)):
            assert "would replace" in migrate(*command.split(), f"exports/{name}").err, (command, name)
    for number, command in enumerate(with_ledger + others[:-1]):
        assert all(migrate(*command.split(), f"output{number}").code < 2 for _ in range(2)), command
    assert before == {path: path.read_bytes() for path in folder.iterdir()}


def test_a_postponed_payment_stays_the_same_import_once_its_derived_start_has_passed(migrate, sandbox, table):
    row = rows_of(SAMPLES / "woocommerce" / "subscriptions.csv")[0] | {"payment_method": "bacs"}
    files = [table(row | {"next_payment_date": "2026-05-19 08:15:00", "last_payment_date": "0"})]
    assert migrate.move(files).counts == {"imported": 1}
    sandbox.advance_to(at("2026-04-25 12:00"))
    for _ in ("with the ledger", "without it"):
        assert migrate.run(files, "--allow-customer-email").counts == {"unchanged": 1}
        assert migrate("reconcile", *files, "--json").code == 0
        migrate.lose_ledger()


def test_init_lists_an_end_or_a_reduction_as_unsettled_and_its_mapping_is_suggested(migrate, table):
    row = {"id": "1", "email": "a@example.com", "plan": "a", "interval": "month", "next_billing_date": "2026-03-05"}
    terms = {"reduction": "5.00", "free_until": "2026-06-01", "do_not_renew": "1", "deleted_at": "2026-01-02"}
    path = table(row | terms | {"recurring": "no", "card_expires": "2030-01-31"})
    migrate("init", path, "--output", mapping := path.with_suffix(".toml"))
    written = tomllib.loads(mapping.read_text())
    assert (written["unsettled"], written["columns"]["renews"]) == (list(terms), "recurring")
    assert f"--mapping {mapping}" in migrate.dry_run([path]).err


def test_a_paused_subscription_keeps_its_customers_tax_exemption(table):
    paused = {"subscriptions.status": "Paused", "subscriptions.resume_date": "19-Apr-2026 08:15"}
    path = table(rows_of(CHARGEBEE)[0] | paused | {"customers.taxability": "Exempt"})
    sub = Read(path, defaults={"tax_percent": "19"}).only
    assert (sub.pause.kind, sub.tax.percent) == ("restart", 0)
