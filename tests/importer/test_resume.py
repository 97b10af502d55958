"""Exactly once: a kill at any step, a lost reply, a lost ledger."""

import re
import threading

import pytest

from migrate.cli.terminal import TerminalProgress
from migrate.sandbox import Sandbox
from migrate.unibee.client import UniBee
from tests.support.billing import amounts, charged_until
from tests.support.command import Migrate
from tests.support.export import NOW, Export, at, credit_row, write_csv

IMPORT = "subscription/active_subscription_import"
IS_WRITE = re.compile(r"import$|update_submit|cancel_at_period_end|increment|change_gateway|user/update")
TWO_LINES = {"exclusive_tax_rate": 19, "coupon": "FIVEOFF", "customer_name": "Ann Example"}
MAY_MAIL = ["--allow-customer-email"]


def switched(folder):
    return Export(folder).add("it", **TWO_LINES).add("it", price="price_seat", quantity=2, **TWO_LINES).files


def restored(folder):
    rows = [credit_row("it", 500), credit_row("it", 500, externalPlanId="seat", unitAmount=500, quantity=2)]
    return [write_csv(folder / "rows.csv", rows)]


def ending(folder):
    return Export(folder).add("it", cancel_at_period_end="true").files


# Between them these three use every step of a first import: (files, options, writes, bills).
KINDS = {
    "switched": (switched, MAY_MAIL, 4, [2856, 2856, 2856]),
    "restored": (restored, [], 5, [2400, 2900, 2900]),
    "ending": (ending, MAY_MAIL, 3, []),
}
BOUNDARIES = [
    (name, write, phase)
    for name, (_, _, writes, _) in KINDS.items()
    for write in range(writes)
    for phase in ("before", "after")
]


def kill_at(sandbox, migrate, arguments, wanted_write, wanted_phase):
    """Before: the call dies with the process. After: UniBee did it, and the process never hears."""
    seen, started, dead = [], threading.Event(), threading.Event()

    def on_call(route, body, phase):
        if IS_WRITE.search(route) and phase == wanted_phase:
            seen.append(route)
            if len(seen) == wanted_write + 1:
                started.wait()
                process.kill()
                process.wait()
                body.clear()
                dead.set()

    sandbox.on_call = on_call
    process = migrate.spawn("run", *arguments, "--yes")
    started.set()
    process.communicate()
    assert dead.wait(10)
    sandbox.on_call = None
    assert process.returncode == -9


@pytest.mark.parametrize(("kind", "write", "phase"), BOUNDARIES)
def test_a_run_killed_at_any_step_boundary_ends_the_same(kind, write, phase, tmp_path, short_waits):
    build, options, _, bills = KINDS[kind]
    files = build(tmp_path)
    with Sandbox(now=NOW, switch_lag_s=0.03) as sandbox:
        migrate = Migrate(tmp_path, sandbox)
        migrate.create_plans(files)
        kill_at(sandbox, migrate, [*files, *options], write, phase)
        assert migrate("status", "--json").counts == {"unfinished": 1}
        if write % 2:
            migrate.lose_ledger()
        assert migrate.run(files, *options).code == 0
        assert (len(sandbox.subscriptions()), sandbox.charges) == (1, [])
        assert len(sandbox.emails) == (kind != "restored")
        assert sandbox.users()[0]["paymentMethod"] == "pm_it"
        assert amounts(sandbox, "it") == bills


@pytest.mark.parametrize("fault", ["lose_reply", "cut_json", "reset", "html_502_after", "database_error", "late_write"])
@pytest.mark.parametrize("route", [IMPORT, "subscription/update_submit", "credit/promo_credit_increment"])
def test_a_fault_on_any_write_changes_nothing(fault, route, migrate, sandbox, tmp_path):
    files = restored(tmp_path)
    migrate.create_plans(files)
    sandbox.faults.late_write_s = 0.1
    sandbox.faults.once(route, fault)
    assert migrate.run(files).counts == {"imported": 1}
    assert (len(sandbox.subscriptions()), sandbox.credit_of("crm_it")) == (1, 500)
    assert amounts(sandbox, "it") == [2400, 2900, 2900]


def test_a_lost_reply_is_looked_for_and_not_sent_again(migrate, sandbox, export):
    files = export.add("it").files
    sandbox.faults.once(IMPORT, "lose_reply")
    assert migrate.move(files).counts == {"imported": 1}
    assert sandbox.calls[IMPORT] == 1
    assert [attempt["result"] for attempt in migrate("show", "sub_it", "--json").json["attempts"]] == ["landed", "ok"]


def test_a_subscription_left_without_its_invoice_is_repaired(migrate, sandbox, export):
    sandbox.faults.once(IMPORT, "invoice_collision")
    assert migrate.move(export.add("it").files).counts == {"imported": 1}
    (subscription,) = sandbox.subscriptions()
    assert subscription["latestInvoiceId"]
    first, second, _ = migrate("show", "sub_it", "--json").json["attempts"]
    assert (first["result"], second["result"]) == ("faulted", "ok")
    assert (
        first["request_id"] and "Create Latest Invoice Error" in first["message"] and "INSERT" not in first["message"]
    )


def test_a_change_that_the_switch_cancels_late_is_scheduled_again(tmp_path, short_waits):
    with Sandbox(now=NOW, switch_lag_s=3600) as sandbox, sandbox.stripe as stripe:
        migrate, files = Migrate(tmp_path, sandbox), ["stripe.jsonl"]
        migrate.env |= {"STRIPE_API_KEY": stripe.key, "STRIPE_API_BASE": stripe.url}
        period = {"period_start": at("2026-02-02 09:30"), "period_end": at("2026-03-02 09:30")}
        stripe.add("sub_it", amount=1200, country="DE", tax_percent=19, schedule={"quantity": 2}, **period)
        migrate("stripe", "export", *files)
        reads = []

        def let_the_queue_catch_up(route, body, phase):
            if route == "subscription/preview_subscription_next_invoice" and phase == "after" and not reads:
                reads.append(route)
                sandbox.advance_to(NOW.replace(hour=14))

        sandbox.on_call = let_the_queue_catch_up
        assert migrate.move(files).counts == {"imported": 1}
        assert sandbox.calls["subscription/update_submit"] == 3
        assert amounts(sandbox, "it") == [2856, 2856, 2856]


def test_a_refused_step_leaves_the_row_unfinished_with_its_deadline(migrate, sandbox, export):
    export.add("it", exclusive_tax_rate=19).add("other")
    sandbox.on_call = lambda route, body, phase: body.update(newPlanId=999) if "update_submit" in route else None
    result = migrate.move(export.files)
    assert (result.code, result.outcomes) == (1, {"sub_it": "unfinished", "sub_other": "imported"})
    assert migrate("status", "--json").json["unfinished"] == [
        {"id": "sub_it", "finish_by": "2026-02-27T09:30:00+00:00"}
    ]
    assert "by 2026-02-27 09:30 UTC  sub_it" in migrate("status").out
    sandbox.on_call = None
    assert migrate.move(export.files).counts == {"imported": 1, "unchanged": 1}
    assert charged_until(sandbox, "2026-03-03")["sub_it"][0][1:] == (2261, "pm_it")


def test_retry_needs_only_the_ledger(migrate, sandbox, export):
    files = export.add("it", exclusive_tax_rate=19).files
    migrate.create_plans(files)
    sandbox.on_call = lambda route, body, phase: body.update(countryCode="UK") if route == IMPORT else None
    result = migrate.run(files, "--allow-customer-email")
    assert (result.outcomes, result.reasons("it")) == ({"sub_it": "failed"}, ["refused"])
    assert sandbox.calls[IMPORT] == 1
    sandbox.on_call = None
    for path in files:
        path.unlink()
    assert migrate("retry", "--yes", "--json").counts == {"imported": 1}
    assert migrate("retry", "--json").counts == {}
    assert amounts(sandbox, "it") == [2261] * 3


def test_a_trial_batch_takes_the_soonest_renewals(migrate, sandbox, export):
    for day in (9, 3, 7, 5):
        export.add(f"d{day}", current_period_start=f"2026-02-0{day} 09:30", current_period_end=f"2026-03-0{day} 09:30")
    migrate.create_plans(export.files)
    result = migrate.run(export.files, "--limit", 2)
    assert result.outcomes == {"sub_d9": "ready", "sub_d3": "imported", "sub_d7": "ready", "sub_d5": "imported"}
    assert migrate.run(export.files, "--only", "sub_d9").outcomes == {"sub_d9": "imported"}
    assert migrate.run(export.files).counts == {"imported": 1, "unchanged": 3}
    assert len(sandbox.subscriptions()) == 4


def test_the_renewal_guard_is_checked_again_at_sending_time(migrate, sandbox, export, monkeypatch):
    monkeypatch.setattr(UniBee, "now", lambda self: sandbox.now())
    files = export.add("it").files
    migrate.create_plans(files)
    sandbox.on_call = lambda route, body, phase: (
        sandbox.advance_to(NOW.replace(day=28)) if route == "user/list" else None
    )
    result = migrate.run(files)
    assert (result.outcomes, result.reasons("it"), sandbox.calls[IMPORT]) == ({"sub_it": "held"}, ["renews_soon"], 0)


def test_an_interrupted_run_still_reads_back_the_rows_that_it_began(migrate, sandbox, export, monkeypatch):
    for number in range(12):
        export.add(f"n{number}").add(f"n{number}", price="price_seat")
    migrate.create_plans(export.files)
    watch = TerminalProgress()
    monkeypatch.setattr("migrate.cli.run.TerminalProgress", lambda: watch)
    sandbox.on_call = lambda route, body, phase: watch.stop.set() if route == IMPORT else None
    result = migrate.run(export.files)
    assert (result.code, set(result.counts)) == (130, {"imported", "ready"})
    assert migrate("status", "--json").counts == result.counts
    assert len(sandbox.subscriptions()) == result.counts["imported"]
