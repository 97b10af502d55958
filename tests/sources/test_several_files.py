"""Overlapping exports, copies, and companion rows that are damaged or join nothing."""

import json
import random
import shutil

import pytest

from migrate.model.errors import InputError
from migrate.sources.tables import disk_buckets
from migrate.system.shipped_files import SAMPLES
from tests.sources.small_exports import CASES, Read, codes, customer, price, prices_of, rows_of, stripe_row, write

CHARGEBEE = SAMPLES / "chargebee" / "Subscriptions.csv"
RECURLY = SAMPLES / "recurly"


def addon(owner="cb-1002", name="storage", quantity="2"):
    return {"Subscription Id": owner, "Addon Id": name, "Addon Quantity": quantity, "Addon Unit Price": "4.00"}


def held(read):
    return {id_: codes(sub) for id_, sub in read.items() if sub.problems}


def counts(read, path):
    return next(file[2:] for file in read.export.files if file.name == str(path))


def appended(path, text):
    path.write_text(path.read_text() + text + "\n")
    return path


def test_an_old_and_a_new_export_are_never_joined_and_both_are_named(table):
    old, new = table(stripe_row(1), stripe_row(2)), table(stripe_row(1, Plan="price_b"), stripe_row(2), stripe_row(3))
    read = Read(old, new)
    assert held(read) == {"sub_1": ["conflicting_rows"]}
    assert f"{old}, line 2 and {new}, line 2" in read["sub_1"].problems[0].message
    assert f"{old} and {new} overlap: both list 2 subscriptions" in read.notices
    assert counts(read, new) == (3, 1, 2, 0, 0)


def test_two_exports_that_were_appended_in_one_file_are_not_joined_either(table):
    both = appended(
        table(stripe_row(1), stripe_row(2)), table(stripe_row(1, Plan="price_b"), stripe_row(2)).read_text()
    )
    read = Read(both)
    assert (codes(read["sub_1"]), codes(read["sub_2"])) == (["conflicting_rows"], [])


def test_the_rejects_file_of_two_exports_stays_held_until_one_copy_is_chosen(migrate, table, tmp_path):
    options = "--default", "country=DE"
    migrate.run([table(stripe_row()), table(stripe_row(Plan="price_b", Amount="29.00"))], *options)
    migrate("rejects", rejects := tmp_path / "rejects.csv")
    assert "two exports disagree" in Read(rejects).only.problems[0].message
    header, _, new = rejects.read_text(encoding="utf-8").splitlines()
    rejects.write_text(header + "\n" + new.partition(',"(two exports')[0] + "\n", encoding="utf-8")
    assert prices_of(Read(rejects).only) == [("price_b", 2900, "month", 1)]


def test_without_ids_a_changed_plan_is_not_taken_for_a_second_subscription(table):
    first, second, *_ = rows_of(SAMPLES / "woocommerce-import" / "subscriptions.csv")
    changed = first | {"order_items": first["order_items"].replace("70", "71")}
    read = Read(table(first, second), table(changed, second))
    assert sorted(map(codes, read.values())) == [[], ["conflicting_rows"], ["conflicting_rows"]]


def test_add_ons_come_from_one_file_and_copies_must_agree(table):
    once = [("team", 2900, "month", 4), ("storage", 400, "month", 2)]
    respelt = addon(quantity="2.0") | {"Addon Unit Price": "4,00"}
    for files in ([table(addon(), addon())], [table(addon()), table(respelt)]):
        read = Read(CHARGEBEE, *files)
        assert (prices_of(read["cb-1002"]), held(read)) == (once, {})
    for other in (addon(quantity="3"), addon(name="support")):
        old, new = table(addon()), table(other)
        (problem,) = Read(CHARGEBEE, old, new)["cb-1002"].problems
        assert problem.message.startswith(f"{old}, line 2: {new}, line 2 gives other add-ons")
    assert held(Read(CHARGEBEE, table(addon(), addon(quantity="3")))) == {"cb-1002": ["conflicting_rows"]}


def test_an_add_on_that_only_one_of_two_overlapping_files_has_may_have_been_removed(table):
    both, one = table(addon(), addon("cb-1001")), table(addon())
    assert held(Read(CHARGEBEE, both, one)) == held(Read(CHARGEBEE, one, both)) == {"cb-1001": ["conflicting_rows"]}
    assert held(Read(CHARGEBEE, table(addon("cb-1001")), one)) == {}


def test_copies_of_a_customer_complete_each_other_but_may_not_disagree(table):
    subs, full = table(stripe_row()), customer(Account_Balance="-7.50", Currency="eur", Address_Country="DE")
    respelt = full | {"Account Balance": "-7,5", "Currency": "EUR", "Address Country": "Germany"}
    for other in (customer(), respelt):
        sub = Read(subs, table(other), table(full)).only
        assert (sub.customer.credit, sub.problems) == (750, ())
    for change in ({"Card ID": ""}, {"Account Balance": "0.00"}):
        assert codes(Read(subs, table(full), table(full | change)).only) == ["conflicting_rows"]


def test_copies_of_a_price_or_a_coupon_that_disagree_name_both_files(table):
    coupon = {"id": "TEN", "Duration": "forever", "Percent Off": "10", "Amount Off": ""}
    pairs = [(price(Tax_Behavior="exclusive"), {"Tax Behavior": "inclusive"}), (coupon, {"Percent Off": "20"})]
    for row, change in pairs:
        old, new = table(row), table(row | change)
        (problem,) = Read(table(stripe_row(Coupon="TEN")), old, new).only.problems
        assert f"{new}, line 2" in problem.message and f"{old}, line 2" in problem.message


def test_copies_of_json_customers_are_held_only_where_they_change_the_subscription(tmp_path):
    sub = json.loads((SAMPLES / "stripe-api" / "subscriptions.jsonl").read_text().splitlines()[0])
    payer = sub["customer"] | {"email": "mailto:ann\u200b@example.com"}

    def read(change):
        objects = [sub | {"customer": payer["id"]}], [payer], [payer | change, payer | {"id": "cus_other"}]
        for number, content in enumerate(objects):
            (tmp_path / f"{number}.json").write_text(json.dumps(content))
        return Read(tmp_path)

    agreeing = read({"next_invoice_sequence": 9})
    assert (agreeing.only.problems, agreeing.only.customer.email) == ((), "ann@example.com")
    assert counts(agreeing, tmp_path / "2.json") == (2, 0, 1, 1, 0)
    assert "1.json, line 1 and " in read({"email": "new@example.com"}).only.problems[0].message


@pytest.mark.parametrize("memory", [disk_buckets.SMALL_EXPORT, 0], ids=["in memory", "on disk"])
def test_a_row_whose_id_only_looks_alike_holds_that_subscription(table, monkeypatch, memory):
    monkeypatch.setattr(disk_buckets, "SMALL_EXPORT", memory)
    monkeypatch.setattr(disk_buckets, "_LEAST_GROUP", 1)
    for owner in ("CB-1002", "0cb-1002", "cb-1002\u200b", "<b>cb-1002</b>", "#cb-1002", "cb-\n1002"):
        addons = table(addon(owner), addon("cb-9"))
        read = Read(CHARGEBEE, addons)
        assert (held(read), counts(read, addons)) == ({"cb-1002": ["unmatched_row"]}, (2, 0, 0, 2, 0))
    subs = table(stripe_row(1, Customer_ID="0042"), stripe_row(2), stripe_row(3), stripe_row(4, Plan="PRICE_A"))
    read = Read(subs, table(customer(9, id="42"), customer(2, id=""), customer(4)), table(price()))
    assert held(read) == {id_: ["unmatched_row"] for id_ in ("sub_1", "sub_2", "sub_4")}
    assert [warning.code for warning in read["sub_3"].warnings] == ["not_listed"]


def test_a_damaged_row_holds_those_that_it_names_and_those_that_it_may_be(table):
    subs = table(stripe_row(1), stripe_row(2), stripe_row(3))
    customers = appended(table(customer(1)), '"cus_2,2@example.com,pm_2')
    read = Read(subs, customers)
    assert held(read) == {"sub_2": ["malformed_row"], "sub_3": ["malformed_row"]}
    assert read["sub_2"].problems[0].message.startswith(f"{customers}, line 3")
    assert held(Read(subs, table(customer(1), customer(2), customer(9, id="1.2E+15")))) == {"sub_3": ["damaged_id"]}

    prices = appended(table(price()), "x,price_b,5.00,eur,month,1")
    assert held(Read(table(stripe_row(1), stripe_row(2, Plan="price_b")), prices)) == {"sub_2": ["malformed_row"]}
    assert held(Read(CHARGEBEE, appended(table(addon()), '"cb-1001,seat,1,2.00'))) == {"cb-1001": ["malformed_row"]}
    assert len(held(Read(CHARGEBEE, appended(table(addon()), "seat,1,2.00")))) == 4


def test_a_coupon_of_the_customers_for_an_unknown_subscription_is_a_warning(table):
    coupon = rows_of(RECURLY / "coupon-redemptions.csv")[0] | {"subscription_id": "gone"}
    read = Read(RECURLY / "subscriptions.csv", RECURLY / "add-ons.csv", table(coupon))
    assert [sub.customer.id for sub in read.values() if sub.warnings or sub.discounts] == ["acct-3"]


def test_every_companion_row_is_counted_in_the_summary(offline, table):
    customers = appended(table(customer(1), customer(1), customer(2), customer(3)), "cus_4")
    prices = table(price(), price(Price_ID="price_b"))
    summary = offline([table(stripe_row()), customers, prices]).json
    assert summary["files"][1:] == [
        {
            "name": str(customers),
            "role": "customers",
            "rows": 5,
            "used": 1,
            "repeated": 1,
            "unmatched": 2,
            "damaged": 1,
        },
        {"name": str(prices), "role": "prices", "rows": 2, "used": 1, "repeated": 0, "unmatched": 1, "damaged": 0},
    ]
    accounted = "1 used, 1 repeated (line 3), 2 of no subscription here (first on line 4), 1 damaged (line 6)."
    assert f"{customers} has 5 rows: {accounted}" in summary["notices"]


@pytest.mark.parametrize(
    ("source", "name", "column", "role"),
    [
        ("stripe", "customers.csv", "Email", "customers"),
        ("stripe", "prices.csv", "Interval Count", "prices"),
        ("stripe", "coupons.csv", "Amount Off", "coupons"),
        ("chargebee", "SubscriptionAddons.csv", "Subscription Id", "addons"),
        ("chargebee", "Customers.csv", "Billing Address Country", "customers"),
        ("recurly", "coupon-redemptions.csv", "timeframe", "discounts"),
    ],
)
def test_a_companion_file_that_lacks_a_column_is_refused_for_that(tmp_path, source, name, column, role):
    folder = shutil.copytree(SAMPLES / source, tmp_path / source)
    write(folder / name, [{key: row[key] for key in row if key != column} for row in rows_of(folder / name)])
    with pytest.raises(InputError, match=f'{name} looks like the {role} file .* has no column "{column}"'):
        Read(folder)


def test_an_add_on_without_a_quantity_column_is_not_taken_as_one_unit(table):
    row = {key: text for key, text in addon().items() if key != "Addon Quantity"}
    assert 'has no column "Addon Quantity"' in Read(CHARGEBEE, table(row))["cb-1002"].problems[0].message


def bills(result):
    return {id_: (row["outcome"], row.get("next_bill"), row.get("request")) for id_, row in result.rows.items()}


def pieces(path, chance, *, whole_subscriptions):
    """The file's records dealt out to one to three files, some of which are then copied."""
    if path.suffix == ".csv":
        records = rows_of(path)
    else:
        text = path.read_text()
        records = json.loads(text)["data"] if path.suffix == ".json" else list(map(json.loads, text.splitlines()))
    parts, homes = [[] for _ in range(chance.randint(1, 3))], {}
    for number, record in enumerate(records):
        homes.setdefault(record.get("id", number) if whole_subscriptions else number, chance.choice(parts)).append(
            record
        )
    parts = [part for part in parts if part]
    return parts + [part for part in parts if chance.random() < 0.4]


@pytest.mark.parametrize(
    "folder",
    [CASES, *(SAMPLES / name for name in ("chargebee", "recurly", "woocommerce", "stripe-api", "paddle"))],
    ids=lambda folder: folder.name,
)
def test_splitting_copying_or_reordering_the_files_never_changes_a_bill(offline, tmp_path, folder):
    originals = [
        path for path in sorted(folder.iterdir()) if path.suffix[1:4] in ("csv", "jso") and path.stem != "expected"
    ]
    options = "--allow-customer-email", "--default", "gateway=stripe"
    expected = bills(offline(originals, *options))
    assert any(bill for _, bill, _ in expected.values())
    for seed in range(8):
        chance, files, whole = random.Random(seed), [], seed % 4 > 0
        for path in originals:
            for part in pieces(path, chance, whole_subscriptions=whole):
                files.append(tmp_path / f"{seed}-{len(files)}")
                write(files[-1], part) if path.suffix == ".csv" else files[-1].write_text(json.dumps(part))
        chance.shuffle(files)
        found = bills(offline(files, *options))
        # Items join within one file only, so a subscription whose rows were parted is held.
        parted = {id_ for id_ in found if not whole and found[id_][0] == "held"}
        assert found.keys() == expected.keys()
        assert [id_ for id_ in found.keys() - parted if found[id_] != expected[id_]] == [], f"seed {seed}"
