"""-v and --log tell what was called and what became of each row, and nothing private."""

import logging
import re
import stat

import click
import pytest

from migrate import api
from migrate.cli import main
from migrate.system.log import log_row
from tests.support.export import at

PRIVATE = {"name": "Ada Lovelace", "description": "Secret"}


def test_a_run_logs_every_call_and_each_rows_states_and_nothing_private(migrate, sandbox, export, tmp_path, caplog):
    files = export.add("ada", details=PRIVATE).add("bob", status="past_due").add("eve", details={"name": "Eve"}).files
    migrate.create_plans(files, "--log", "run.log")
    sandbox.faults.once("subscription/active_subscription_import", "invoice_collision")
    caplog.set_level(logging.DEBUG)  # as if the other libraries' loggers were on
    result = migrate.run(files, "-v", "--log", "run.log")
    assert result.counts == {"imported": 2, "held": 1}

    log = (tmp_path / "run.log").read_text()
    assert stat.S_IMODE((tmp_path / "run.log").stat().st_mode) == 0o600
    assert all(re.match(r"\S+Z (start|call|row) ", line) for line in log.splitlines())
    this_run = log.splitlines()[log.partition("Z start run")[0].count("\n") :]
    on_stderr = [line for line in result.err.splitlines() if re.match(r"\S+Z ", line)]
    assert sorted(on_stderr) == sorted(this_run)  # two threads can reach the two streams in different orders
    calls = re.findall(r"call unibee \w+ (\S+) status=(\d+) time=\d+ms request_id=\S+ result=(\w+)", log)
    assert len(calls) == sandbox.calls.total()
    assert ("subscription/active_subscription_import", "400", "Faulted") in calls
    states = re.findall(r"row sub_ada (\w+=\w+)", log)
    assert (states[0], states[-1]) == ("outcome=ready", "outcome=imported")
    assert set(states[1:-1]) == {"step=import", "step=card", "step=details"}
    assert f"row sub_bob outcome=held reasons={result.reasons('bob')[0]}\n" in log
    assert not re.search(f"Lovelace|Secret|example.com|pm_|Duplicate|INSERT|Bearer|{sandbox.key}", log)


def test_calls_to_stripe_are_logged_without_the_key_or_the_query(migrate, stand_in):
    stand_in.add("sub_ada", period_end=at("2026-03-02 09:30"))
    migrate.env |= {"STRIPE_API_KEY": stand_in.key, "STRIPE_API_BASE": stand_in.url}
    stand_in.rate_limit_next = 1
    log = migrate("stripe", "export", "stripe.jsonl", "-v").err
    calls = re.findall(r"call stripe \w+ (/v1/[\w/]+) status=(\d+) time=\d+ms", log)
    assert (calls[0][1], ("/v1/subscriptions", "200") in calls) == ("429", True)
    assert len(calls) == stand_in.calls.total()
    assert stand_in.key not in log


@pytest.mark.parametrize("path", ["subscriptions.csv", "state.db", "report.jsonl", "absent/run.log", "-"])
def test_the_log_never_goes_into_another_file(path, migrate, sandbox, export):
    files = export.add("ada").files
    before = files[0].read_bytes()
    result = migrate.run(files, "--log", path)
    assert (result.code, sandbox.calls.total(), files[0].read_bytes()) == (2, 0, before)
    assert not migrate.ledger.exists()


def test_every_command_that_calls_a_server_has_both_options():
    groups = [main, main.get_command(None, "stripe")]
    commands = [group.get_command(None, name) for group in groups for name in group.list_commands(None)]
    options = {
        command.name: [flag for param in command.params for flag in param.opts]
        for command in commands
        if not isinstance(command, click.Group)
    }
    calling = {name for name, flags in options.items() if "--url" in flags} | set(groups[1].list_commands(None))
    assert {"run", "reconcile", "export", "stop"} < calling
    assert all(options[name].count("-v") == options[name].count("--log") == 1 for name in calling)


def test_the_library_logs_and_leaves_handlers_to_its_caller(migrate, sandbox, export, caplog):
    files = export.add("ada").files
    migrate.create_plans(files, "-v")
    assert (logging.getLogger("migrate").handlers, logging.getLogger("migrate").level) == ([], logging.NOTSET)
    caplog.set_level(logging.INFO, "migrate")
    api.run(files, api.Target(sandbox.url, sandbox.key), ledger=migrate.ledger)
    assert any(line.startswith("row sub_ada outcome=imported") for line in caplog.messages)
    assert logging.getLogger("migrate").handlers == []


def test_an_id_cannot_bring_an_address_or_a_second_line_into_the_log(caplog):
    caplog.set_level(logging.INFO, "migrate")
    for name in ("ada@example.com", "one\ntwo"):
        log_row(logging.getLogger("migrate"), name, outcome="held")
    assert caplog.messages == ["row [e-mail] outcome=held", r'row "one\ntwo" outcome=held']
