import pytest

from migrate.importer.write_journal import WriteJournal
from tests.cutover.row_outcomes import row_outcomes
from tests.reconcile.report_rows import problems
from tests.support.billing import amounts, charged_until
from tests.support.cases import CasesToday
from tests.support.command import Migrate
from tests.support.export import at
from tests.support.server import Server

CANCELLED = 4
SWITCHED = {"tax", "taxinside", "percentoff", "amountoff", "addon"}
BY_INVOICE = ("--default", "gateway=wire_transfer")  # a balance becomes promo credit only if Stripe is not charged
CANCEL, DECREMENT = "subscription/cancel", "credit/promo_credit_decrement"


def undo(migrate, *options):
    return migrate("undo", "--yes", "--json", "--settle", "0.4", *options)


def spend(sandbox, amount):
    Server(sandbox.url, sandbox.key).call(DECREMENT, userId=sandbox.users()[0]["id"], currency="EUR", amount=amount)


@pytest.fixture
def with_credit(migrate, sandbox, export):
    """Ann brings 5.00 of credit, and then earns 7.00 in UniBee, so that a second decrement would be accepted."""
    migrate.move(export.add("ann", details={"account_balance": "-5.00"}).files, *BY_INVOICE)
    gift = {"userId": sandbox.users()[0]["id"], "currency": "EUR", "amount": 700, "name": "Gift"}
    Server(sandbox.url, sandbox.key).call("credit/promo_credit_increment", **gift)
    assert sandbox.credit_of("cus_ann") == 1200


def test_the_cases_are_undone_and_migrated_anew(server, tmp_path):
    cases, migrate = CasesToday(tmp_path), Migrate(tmp_path, server)
    migrate.move(cases.files)
    moved = {case["id"].split("_")[1]: case for case in cases.expected if case["must"] in ("import", "carry")}

    def short(by_name):
        return {name.removeprefix("sub_").split("_")[0]: each for name, each in by_name.items() if cases.tag in name}

    result = undo(migrate)
    assert short(row_outcomes(result)) == dict.fromkeys(moved, "undone") | {"ending": "held ends_at_source"}
    assert {
        name for name, codes in short(row_outcomes(result, "warnings")).items() if "cannot_return" in codes
    } == SWITCHED
    rows = {name: server.row(case["customer"], case["id"]) for name, case in moved.items()}
    assert {name for name, row in rows.items() if row["subscription"]["status"] != CANCELLED} == {"ending"}
    assert short(migrate("reconcile", *cases.files, "--report", "report.jsonl").outcomes) == {"ending": "match"}

    again = short(migrate.run(cases.files, "--allow-customer-email").outcomes)
    back = moved.keys() - {"ending"}
    assert {name: again[name] for name in moved} == dict.fromkeys(back, "imported") | {"ending": "unchanged"}
    assert short(problems(migrate("reconcile", *cases.files, "--report", "report.jsonl"))) == {}
    ids = {name: moved[name]["id"] + "~copy2" * (name in SWITCHED) for name in back}
    renewed = server.renew([server.row(moved[name]["customer"], ids[name]) for name in sorted(back)])
    assert [(row["latestInvoice"]["totalAmount"], row["latestInvoice"]["status"]) for row in renewed] == [
        (int(moved[name]["renewal_total"]) + 500 * (name == "credit"), 3)  # Stripe takes the balance off the invoice
        for name in sorted(back)
    ]


def test_undo_warns_first_mails_nobody_and_can_be_repeated(migrate, sandbox, export):
    migrate.move(export.add("ann").add("taxed", exclusive_tax_rate=19).add("old", status="canceled").files)
    writes, emails = sandbox.writes, sandbox.emails
    asked, ledger = migrate("undo"), migrate.ledger.read_bytes()
    assert asked.code == 2
    assert "get new ids in UniBee: sub_taxed." in asked.err and "taxed@example.com keeps 19%" in asked.err
    assert row_outcomes(undo(migrate, "--dry-run"), "warnings") == {
        "ann": "ready",
        "taxed": "ready cannot_return tax_stays",
    }
    assert (migrate.ledger.read_bytes(), sandbox.writes) == (ledger, writes)

    assert row_outcomes(undo(migrate, "--only", "sub_ann")) == {"ann": "undone"}
    assert row_outcomes(undo(migrate)) == {"ann": "unchanged", "taxed": "undone"}
    assert (undo(migrate).code, sandbox.writes - writes, sandbox.emails) == (0, 2, emails)
    assert migrate("status", "--json").json["reasons"][0]["code"] == "undone"
    assert charged_until(sandbox, "2026-04-03") == {}


def test_undo_refuses_what_is_not_its_own_or_would_leave_nobody_billing(migrate, sandbox, export):
    migrate.move(export.add("adopted").files)
    migrate.lose_ledger()
    for name in ("fine", "changed", "cancelled", "ended", "leaving", "absent"):
        export.add(name)
    export.add("invoiced", current_period_start="2026-01-22 09:30", current_period_end="2026-02-22 09:30")
    export.add("renewed", current_period_start="2026-01-15 09:30", current_period_end="2026-02-15 09:30")
    migrate.move(export.files)
    migrate.run(export.change("ended", status="canceled").files)
    sandbox.tamper("sub_changed", quantity=2)
    sandbox.tamper("sub_cancelled", status=CANCELLED)
    sandbox.advance_to(at("2026-02-20"))
    expected = {
        **dict.fromkeys(("fine", "invoiced"), "ready"),
        "adopted": "held not_created_here",
        "ended": "held ends_at_source",
        **dict.fromkeys(("changed", "cancelled"), "held changed_in_unibee"),
        "renewed": "held already_billed",
    }
    assert row_outcomes(undo(migrate, "--dry-run")) == expected | dict.fromkeys(("leaving", "absent"), "ready")

    export.change("leaving", cancel_at_period_end="true")
    export.subscriptions = [row for row in export.subscriptions if row["id"] != "sub_absent"]
    result = undo(migrate, *export.files)
    assert row_outcomes(result) == expected | dict.fromkeys(("fine", "invoiced"), "undone") | dict.fromkeys(
        ("leaving", "absent"), "held ends_at_source"
    )
    assert (result.code, sandbox.calls[CANCEL]) == (1, 2)


@pytest.mark.parametrize("fault", ["lose_reply", "late_write", "database_error", "reset"])
@pytest.mark.parametrize("route", [CANCEL, DECREMENT])
def test_credit_is_taken_back_once_whatever_becomes_of_a_reply(migrate, sandbox, with_credit, route, fault):
    sandbox.faults.late_write_s = 0.1
    sandbox.faults.once(route, fault)
    assert (row_outcomes(undo(migrate)), sandbox.credit_of("cus_ann")) == ({"ann": "undone"}, 700)
    assert (sandbox.faults.met[fault], sandbox.subscriptions()[0]["status"]) == (1, CANCELLED)


@pytest.mark.parametrize("route", [CANCEL, DECREMENT])
def test_a_rerun_finishes_an_undo_that_died_after_a_write(migrate, sandbox, export, with_credit, monkeypatch, route):
    send = WriteJournal.send

    def die_before_the_reply(journal, step, write):
        if write.route != route:
            return send(journal, step, write)
        journal._ledger.intend("sub_ann", step, route)
        journal._unibee.send(write)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(WriteJournal, "send", die_before_the_reply)
        assert undo(migrate).code == 130
    assert (row_outcomes(undo(migrate)), sandbox.credit_of("cus_ann")) == ({"ann": "undone"}, 700)
    spend(sandbox, 700)
    assert (migrate.run(export.files, *BY_INVOICE).counts, sandbox.credit_of("cus_ann")) == ({"imported": 1}, 500)


def test_credit_that_is_gone_is_reported(migrate, sandbox, with_credit):
    spend(sandbox, 1000)
    result = undo(migrate)
    assert (row_outcomes(result), result.code, sandbox.credit_of("cus_ann")) == ({"ann": "undone credit_stays"}, 1, 200)


def test_an_unfinished_row_is_undone_with_its_second_copy(migrate, sandbox, export):
    migrate.create_plans(export.add("ann", customer_name="Ann Example").files)
    sandbox.on_call = lambda route, body, _: route == "user/update" and body.update(userId=999)
    assert migrate.run(export.files).counts == {"unfinished": 1}
    sandbox.on_call = None
    sandbox.duplicate("sub_ann")
    assert row_outcomes(undo(migrate)) == {"ann": "undone"}
    assert [row["status"] for row in sandbox.subscriptions()] == [CANCELLED] * 2
    assert migrate.run(export.files).counts == {"imported": 1}
    assert amounts(sandbox, "ann") == [1900] * 3
