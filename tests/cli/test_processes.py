"""Second processes, signals, and a world that changes during the run."""

import signal
import threading
from datetime import UTC, datetime, timedelta

import pytest

from migrate.sandbox import Sandbox
from tests.support.billing import amounts
from tests.support.command import Migrate
from tests.support.export import Export

IMPORT = "subscription/active_subscription_import"


@pytest.fixture
def held_up(migrate, sandbox):
    """Starts a run in its own process, and returns when the sandbox is sitting on its first call to a route."""
    reached, go_on, processes = threading.Event(), threading.Event(), []

    def start(files, route=IMPORT):
        def hold(called, body, phase):
            if (called, phase) == (route, "before"):
                reached.set()
                go_on.wait(60)

        sandbox.on_call = hold
        processes.append(migrate.spawn("run", *files, "--yes", "--json", "--allow-customer-email"))
        assert reached.wait(60)
        return processes[0], go_on

    yield start
    go_on.set()
    for process in processes:
        with process:
            process.kill()


def press_ctrl_c(process, answer):
    process.send_signal(signal.SIGINT)
    assert any(answer in line for line in process.stderr)


def test_a_second_process_is_refused_and_a_killed_one_leaves_no_lock(migrate, sandbox, files, held_up):
    first, go_on = held_up(files)
    for second in (migrate.run(files), migrate("retry", "--yes")):
        assert second.code == 2 and "Another migrate command is writing" in second.err
    assert sum(migrate("status", "--json").counts.values()) == 30
    first.kill()
    first.wait()
    go_on.set()
    assert migrate.run(files, "--settle", 1).counts == {"imported": 30}
    assert len(sandbox.subscriptions()) == 30


def test_the_first_ctrl_c_finishes_the_rows_under_way_and_starts_no_more(migrate, sandbox, files, held_up):
    process, go_on = held_up(files)
    press_ctrl_c(process, "Press Ctrl-C again")
    go_on.set()
    assert process.wait(60) == 130
    done = len(sandbox.subscriptions())
    assert migrate("status", "--json").counts == {"imported": done, "ready": 30 - done}
    assert all(user["paymentMethod"] for user in sandbox.users())


def test_the_first_ctrl_c_also_finishes_a_row_that_is_waiting_between_two_steps(migrate, sandbox, export, held_up):
    files = export.add("it").files
    migrate.create_plans(files)
    sandbox.faults.once(IMPORT, "lose_reply")
    process, go_on = held_up(files)
    press_ctrl_c(process, "Press Ctrl-C again")
    go_on.set()
    process.wait(60)
    assert migrate("status", "--json").counts == {"imported": 1}
    assert amounts(sandbox, "it") == [1900] * 3


def test_the_second_ctrl_c_stops_at_once_and_a_rerun_completes_it(migrate, sandbox, files, held_up):
    process, go_on = held_up(files)
    press_ctrl_c(process, "Press Ctrl-C again")
    press_ctrl_c(process, "Stopped.")
    assert process.wait(30) == 130
    assert migrate("status", "--json").counts["unfinished"]
    go_on.set()
    assert migrate.run(files, "--settle", 1).counts == {"imported": 30}
    assert len(sandbox.subscriptions()) == 30


def test_a_key_revoked_midway_stops_the_run_and_a_rerun_completes_it(migrate, sandbox, files):
    sandbox.on_call = lambda *_: sandbox.faults.set({"key_revoked": sandbox.calls[IMPORT] >= 5})
    result = migrate.run(files)
    assert result.code == 3 and "refused the API key" in result.json["stopped"]
    assert sum(result.counts.values()) == 30 and "failed" not in result.counts
    sandbox.on_call, sandbox.faults.key_revoked = None, False
    assert migrate.run(files).code == 0
    assert [bool(user["paymentMethod"]) for user in sandbox.users()] == [True] * 30


def rewrite_at(route, sandbox, path):
    def rewrite(called, body, phase):
        if called == route:
            sandbox.on_call = None
            path.write_text(path.read_text().replace("example.com", "mail.example.com"))

    sandbox.on_call = rewrite


@pytest.mark.parametrize("which", [0, 1])
def test_a_file_that_changes_while_it_is_checked_stops_the_run_before_any_write(which, migrate, sandbox, files):
    rewrite_at("plan/list", sandbox, files[which])
    result = migrate.run(files)
    assert (result.code, sandbox.calls[IMPORT]) == (2, 0)
    assert f"{files[which].name} changed" in result.err


def test_a_file_that_changes_during_the_upload_is_reported_and_not_mixed_in(migrate, sandbox, files):
    rewrite_at(IMPORT, sandbox, files[0])
    result = migrate.run(files)
    assert (result.code, result.counts) == (1, {"imported": 30})
    assert "subscriptions.csv changed during the run" in result.json["notices"][0]
    assert not any("mail.example.com" in user["email"] for user in sandbox.users())


def test_after_a_changed_file_the_next_step_is_to_run_again_and_not_to_stop_the_old_biller(migrate, sandbox, files):
    rewrite_at(IMPORT, sandbox, files[0])
    next_step = migrate("run", *files, "--yes").out.partition("Next:")[2]
    assert "a file changed" in next_step
    assert "old biller" not in next_step


@pytest.mark.parametrize(("minutes", "reported"), [(-90, True), (0, False), (10, True)])
def test_a_local_clock_far_from_the_servers_is_reported(minutes, reported, tmp_path):
    with Sandbox(now=datetime.now(UTC) + timedelta(minutes=minutes)) as sandbox:
        notices = Migrate(tmp_path, sandbox).dry_run(Export(tmp_path).add("it").files).json["notices"]
    assert any("This machine's clock says" in notice for notice in notices) == reported
