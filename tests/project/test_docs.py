"""The manual is run, not just read."""

import re
import shlex
import shutil
from pathlib import Path

import click
import pytest

from docs import reasons
from migrate.cli import main
from migrate.sandbox.stripe import StripeStandIn
from migrate.system.shipped_files import SAMPLES
from tests.support.command import Migrate
from tests.support.export import NOW, at, read_csv

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def command_lines(page):
    lines = (line.strip() for block in blocks(page, "sh") for line in block.splitlines())
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("migrate ")]


def expanded(words, folder):
    return [
        str(each.relative_to(folder)) if "*" in word else word
        for word in words
        for each in (sorted(folder.glob(word)) if "*" in word else [word])
    ]


def commands(group=main, prefix="migrate"):
    for name in group.list_commands(None):
        command = group.get_command(None, name)
        yield from (
            commands(command, f"{prefix} {name}")
            if isinstance(command, click.Group)
            else [(f"{prefix} {name}", command)]
        )


@pytest.fixture
def company(migrate, tmp_path):
    """The demo's export in exports/, and its Stripe account."""
    shutil.copytree(SAMPLES / "demo", tmp_path / "exports")
    with StripeStandIn(NOW) as stripe:
        for name, row in {row["id"]: row for row in read_csv(SAMPLES / "demo" / "subscriptions.csv")}.items():
            period = {f"period_{side.lower()}": at(row[f"Current Period {side} (UTC)"]) for side in ("Start", "End")}
            stripe.add(name, status=row["Status"], **period)
        migrate.env |= {"STRIPE_API_KEY": stripe.key, "STRIPE_API_BASE": stripe.url}
        yield stripe


def test_the_readmes_commands_move_a_company(migrate, company, tmp_path):
    results = []
    for words in command_lines(ROOT / "README.md"):
        asks = words[0] != "reconcile"
        results.append(migrate(*expanded(words, tmp_path), "--json", *["--yes"] * asks))
    assert [result.counts for result in results[2:]] == [
        {"imported": 3, "ready": 20, "held": 6, "skipped": 1},
        {"imported": 24, "unchanged": 3, "held": 2, "skipped": 1},
        {"match": 27},
        {"stopped": 26, "skipped": 1},
    ]


def test_the_readme_shows_real_output(tmp_path):
    shutil.copytree(SAMPLES / "demo", tmp_path / "samples" / "demo")
    (block,) = blocks(ROOT / "README.md", "console")
    command, shown = block.split("\n", 1)
    printed = Migrate(tmp_path)(*expanded(shlex.split(command)[2:], tmp_path)).out
    assert re.match(".*".join(map(re.escape, shown.split("...\n"))), printed, re.DOTALL), printed


def test_the_python_example_runs(migrate, company, sandbox, tmp_path, monkeypatch, capsys):
    migrate.create_plans(sorted((tmp_path / "exports").iterdir()))
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("UNIBEE_URL", sandbox.url)
    monkeypatch.setenv("UNIBEE_API_KEY", sandbox.key)
    exec(*blocks(ROOT / "docs" / "commands.md", "python"), {})
    counts, verdict = capsys.readouterr().out.splitlines()
    assert counts == "{'imported': 27, 'skipped': 1, 'held': 2} True"
    assert verdict.startswith("All 27 subscriptions match.")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_uses_only_real_commands_options_and_links(page):
    known = dict(commands())
    for words in command_lines(page):
        name = " ".join(["migrate", *words[: 1 + (words[0] == "stripe")]])
        options = {
            option for parameter in known[name].params for option in (*parameter.opts, *parameter.secondary_opts)
        }
        assert {word for word in words if word.startswith("--")} <= options, words
    for link in re.findall(r"\]\((?!https:)([^)#]+)", page.read_text(encoding="utf-8")):
        assert (page.parent / link).exists(), link


@pytest.mark.parametrize(("name", "command"), list(commands()))
def test_every_command_and_option_is_documented(name, command):
    manual = (ROOT / "docs" / "commands.md").read_text(encoding="utf-8")
    assert f"| `{name}" in manual
    manual += (ROOT / "docs" / "sandbox.md").read_text(encoding="utf-8") * (name == "migrate sandbox")
    for option in (parameter for parameter in command.params if isinstance(parameter, click.Option)):
        assert option.help and max(option.opts, key=len) in manual, option.opts


def test_every_reason_code_is_documented():
    assert reasons.PAGE.read_text(encoding="utf-8") == reasons.page(), "run `make docs`"


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []
