import threading
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest

from migrate.sandbox import Faults, Sandbox
from tests.sandbox.merchant import IMPORT, Refused


def send_import(merchant):
    try:
        reply = merchant.send(IMPORT, **merchant.request())
        return reply.status_code, reply.json()["code"] if reply.headers["Content-Type"].endswith("json") else None
    except httpx.TransportError:
        return "dropped"
    except ValueError:
        return "cut"


def import_twice_at_once(merchant):
    together = threading.Barrier(2, timeout=10)
    merchant.sandbox.on_call = lambda route, body, phase: phase == "before" and together.wait()
    with ThreadPoolExecutor(2) as pool:
        return list(pool.map(send_import, [merchant] * 2))


@pytest.mark.parametrize(
    ("kind", "seen", "written"),
    [
        ("reset", "dropped", 0),
        ("lose_reply", "dropped", 1),
        ("html_502_before", (502, None), 0),
        ("html_502_after", (502, None), 1),
        ("http_429", (429, None), 0),
        ("cut_json", "cut", 1),
        ("database_error", (400, 52), 0),
        ("invoice_collision", (400, 51), 1),
    ],
)
def test_a_fault_strikes_once_before_or_after_the_write(merchant, kind, seen, written):
    merchant.sandbox.faults.once(IMPORT, kind)
    assert send_import(merchant) == seen
    assert len(merchant.sandbox.subscriptions()) == written
    assert send_import(merchant) == (200, 0)
    assert len(merchant.sandbox.subscriptions()) == 1


def test_a_429_says_when_to_retry(merchant):
    merchant.sandbox.faults.http_429 = 1
    assert merchant.send("get").headers["Retry-After"] == "1"


def test_an_invoice_collision_blocks_a_switch_until_the_import_is_repeated(merchant):
    merchant.sandbox.faults.once(IMPORT, "invoice_collision")
    with pytest.raises(Refused, match=r"Create Latest Invoice Error; .*Duplicate entry"):
        merchant.imported()
    [row] = merchant.sandbox.subscriptions()
    assert (row["status"], row["latestInvoiceId"]) == (2, "")
    with pytest.raises(Refused, match="Server Error"):
        merchant.update(row, merchant.twin)
    assert merchant.imported()["latestInvoiceId"]
    assert merchant.update(row, merchant.twin)["paid"]


def test_a_switch_whose_invoice_id_collides_can_be_sent_again(merchant):
    row = merchant.paying()
    merchant.sandbox.faults.once("subscription/update_submit", "invoice_collision")
    with pytest.raises(Refused, match="Duplicate entry"):
        merchant.update(row, merchant.twin)
    assert merchant.sandbox.subscriptions()[0]["planId"] == merchant.basic
    merchant.update(row, merchant.twin)
    assert merchant.sandbox.subscriptions()[0]["planId"] == merchant.twin


def test_a_list_can_succeed_with_nothing_in_it(merchant):
    merchant.imported()
    merchant.sandbox.faults.empty_list = 1
    assert merchant.call("subscription/list") == {"subscriptions": None, "total": 0}
    assert merchant.call("user/list")["total"] == 1


def test_a_retry_that_overtakes_a_late_write_makes_a_duplicate(merchant):
    sandbox = merchant.sandbox
    sandbox.faults.late_write_s = 600
    sandbox.faults.once(IMPORT, "late_write")
    assert send_import(merchant) == "dropped"
    assert merchant.call("subscription/list", externalUserId="cus_ann")["total"] == 0
    assert sandbox.overlaps == 0
    merchant.imported()
    landing = [thread for thread in threading.enumerate() if thread.name == "sandbox-late-write"]
    sandbox.stop()  # Cuts the wait short.
    for thread in landing:
        thread.join(10)
    assert (len(sandbox.subscriptions()), sandbox.overlaps) == (2, 1)


@pytest.mark.parametrize(("at_once", "subscriptions"), [(None, 2), (1, 1)])
def test_overlapping_imports_duplicate_unless_the_server_queues_them(open_merchant, at_once, subscriptions):
    merchant = open_merchant(latency_ms=250)
    merchant.sandbox.faults.slow_when_pushed = at_once
    assert import_twice_at_once(merchant) == [(200, 0)] * 2
    assert len(merchant.sandbox.subscriptions()) == subscriptions
    assert merchant.sandbox.overlaps == 1


def test_calls_over_the_limit_are_refused_with_http_400_and_write_nothing():
    with (
        Sandbox(rate_limit=2) as sandbox,
        httpx.Client(headers={"Authorization": "Bearer sandbox"}, trust_env=False) as http,
    ):
        replies = [http.post(f"{sandbox.url}/merchant/product/new", json={"productName": "A"}) for _ in range(30)]
    refused = [reply for reply in replies if reply.status_code == 400]
    assert len(refused) == sandbox.rate_limited > 0
    assert refused[0].json()["message"].startswith("Reached max api qps limitation")
    assert "Retry-After" not in refused[0].headers
    made = [reply.json()["data"]["product"]["id"] for reply in replies if reply.status_code == 200]
    assert made == list(range(1, 31 - len(refused)))


def test_a_missing_key_gets_http_200_and_a_revoked_one_401(merchant):
    keyless = merchant.http.get("/merchant/get", headers={"Authorization": ""})
    merchant.sandbox.faults.key_revoked = True
    replies = [(reply.status_code, reply.json()["code"]) for reply in (keyless, merchant.send("get"))]
    assert replies == [(200, 61), (401, 61)]


def test_chance_is_seeded():
    def draws(seed):
        faults = Faults(seed, html_502=0.2)
        return [faults.draw(IMPORT, writes=True) for _ in range(1000)]

    assert draws(1) == draws(1) != draws(2)
    assert set(draws(1)) == {None, "html_502_before", "html_502_after"}
    assert 750 < draws(1).count(None) < 850


def test_a_scripted_fault_waits_for_its_call():
    faults = Faults()
    faults.once("get", "reset", skip=1)
    assert [faults.draw(route, writes=False) for route in ("plan/list", "get", "get", "get")] == [
        None,
        None,
        "reset",
        None,
    ]
    with pytest.raises(ValueError, match="no fault called 'fire'"):
        faults.once("get", "fire")


def test_the_hook_runs_on_both_sides_of_the_write(merchant):
    sandbox, seen = merchant.sandbox, []
    sandbox.on_call = lambda route, body, phase: seen.append(
        (route, body["email"], phase, len(sandbox.subscriptions()))
    )
    merchant.imported()
    assert seen == [(IMPORT, "ann@example.com", "before", 0), (IMPORT, "ann@example.com", "after", 1)]


def test_a_restart_drops_the_call_in_flight_and_keeps_port_and_state(merchant):
    sandbox = merchant.sandbox
    sandbox.on_call = lambda route, body, phase: (route, phase) == (IMPORT, "after") and sandbox.restart(0.01)
    assert send_import(merchant) == "dropped"
    sandbox.restart(0)
    assert merchant.call("subscription/list")["total"] == 1


def test_another_process_can_read_state_move_the_clock_and_set_faults(merchant):
    merchant.paying()
    merchant.http.post("/sandbox/advance", json={"to": "2026-03-02T00:00:00Z"})
    state = merchant.http.get("/sandbox/state").json()
    assert (state["counts"]["subscriptions"], state["calls"][IMPORT], state["writes"]) == (1, 1, 6)
    assert [(charge["period_start"], charge["amount"]) for charge in state["charges"]] == [
        ("2026-03-01T09:00:00+00:00", 2000)
    ]
    assert merchant.http.post("/sandbox/advance", json={"to": "soon"}).status_code == 400
    assert merchant.http.post("/sandbox/faults", json={"key_revoked": True, "reset": 2}).status_code == 400
    assert merchant.send("get").status_code == 200
    merchant.http.post("/sandbox/faults", json={"http_429": 1})
    assert merchant.send("get").status_code == 429
