"""Each test follows the advice that a run prints, as it is written."""

import re
import shlex

from migrate.system.shipped_files import SAMPLES
from tests.support.command import Migrate
from tests.support.export import NOW

AS_OF = ("--as-of", NOW.isoformat())


def advice_in(result):
    """How many rows the next step promises to make ready, and its command."""
    text, command = result.out.partition("Next: ")[2].splitlines()[:2]
    return int(re.search(r"(\d+) would then be ready", text)[1]), shlex.split(command)[1:]


def test_each_next_step_frees_the_most_rows_and_as_many_as_it_says(tmp_path):
    migrate = Migrate(tmp_path)
    promised, command = advice_in(migrate("run", SAMPLES / "demo" / "subscriptions.csv", "--dry-run", *AS_OF))
    command[command.index("country=XX")] = "country=DE"
    assert migrate(*command, *AS_OF, "--json").counts["ready"] == promised > 20

    more, command = advice_in(migrate(*command, *AS_OF))
    assert "--allow-customer-email" in command
    assert migrate(*command, *AS_OF, "--json").counts["ready"] == more > promised


def test_steps_that_are_needed_together_are_given_together(migrate, export):
    files = export.add("a", exclusive_tax_rate=19).add("b", exclusive_tax_rate=19).files
    result = migrate("run", *files, "--dry-run")
    promised, command = advice_in(result)
    assert "run this again with --allow-customer-email" in result.out
    assert migrate(command[0], *files, *command[2:], "--yes").code == 0
    assert migrate.dry_run(files, "--allow-customer-email").counts == {"ready": promised} == {"ready": 2}


def test_no_command_is_offered_that_would_leave_the_rows_held(migrate):
    workbook = [SAMPLES / "unibee-workbook", "--allow-customer-email"]
    advice = migrate("run", *workbook, "--dry-run").out.partition("Next: ")[2]
    assert "in a mapping's plan table" in advice and "\n  migrate" not in advice
    terms = {"solo": ("12.50", "month"), "team": ("29.00", "month"), "company": ("1290.00", "year")}
    plans = [
        f'{name} = {{ amount = "{cost}", currency = "EUR", interval = "{unit}" }}'
        for name, (cost, unit) in terms.items()
    ]
    (migrate.folder / "own.toml").write_text(
        "\n".join(["version = 1", 'extends = "unibee-workbook"', "[plans]", *plans])
    )
    migrate.create_plans(workbook, "--mapping", "own.toml")
    assert migrate.dry_run(workbook, "--mapping", "own.toml").counts == {"ready": 3}


def test_only_stripes_users_are_sent_to_stripes_api(tmp_path):
    def printed(*files):
        return Migrate(tmp_path)("run", *files, "--dry-run", *AS_OF, "--default", "gateway=stripe").out

    assert "`migrate stripe export` fetches this" in printed(SAMPLES / "demo" / "subscriptions.csv")
    for source in ("chargebee", "recurly"):
        assert "migrate stripe" not in printed(*(SAMPLES / source).glob("[sS]ubscriptions.csv"))


def test_a_dry_run_with_a_limit_names_the_rows_that_the_live_run_sends(migrate, export):
    for name, day in zip("abcde", (9, 3, 7, 3, 5), strict=True):
        export.add(name, current_period_start=f"2026-02-0{day} 09:30", current_period_end=f"2026-03-0{day} 09:30")
    migrate.create_plans(export.files)
    assert (
        "3 would be imported now (sub_b, sub_d, sub_e)" in migrate("run", *export.files, "--dry-run", "--limit", 3).out
    )
    named = migrate.dry_run(export.files, "--limit", 3).json["batch"]
    outcomes = migrate.run(export.files, "--limit", 3).outcomes
    assert named == [name for name, outcome in outcomes.items() if outcome == "imported"]
