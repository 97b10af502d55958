"""The manual is run, not just read."""

import re
import shlex
import shutil
from pathlib import Path

import click
import pytest

from docs import reasons
from migrate.cli import main
from migrate.demo.company import subscribe_everyone
from migrate.sandbox import Sandbox
from migrate.sandbox.stripe import StripeStandIn
from migrate.system.shipped_files import SAMPLES
from tests.support.command import Migrate
from tests.support.export import NOW

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def command_lines(page):
    lines = (line.strip() for block in blocks(page, "sh") for line in block.splitlines())
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("migrate ")]


def commands(group=main, prefix="migrate"):
    for name in group.list_commands(None):
        command = group.get_command(None, name)
        yield from (
            commands(command, f"{prefix} {name}")
            if isinstance(command, click.Group)
            else [(f"{prefix} {name}", command)]
        )


@pytest.fixture
def company(tmp_path, short_waits):
    """The demo's company at Stripe, an empty UniBee, the samples, and a CSV export in exports/."""
    shutil.copytree(SAMPLES, tmp_path / "samples")
    shutil.copytree(SAMPLES / "demo", tmp_path / "exports")
    shutil.copy(ROOT / "state.db.example", tmp_path)
    stripe = StripeStandIn(NOW, invents_customers=True)
    with stripe, Sandbox(now=NOW, stripe=stripe, switch_lag_s=0.03) as unibee:
        subscribe_everyone(stripe)
        migrate = Migrate(tmp_path, unibee)
        migrate.env |= {"STRIPE_API_KEY": stripe.key, "STRIPE_API_BASE": stripe.url}
        yield migrate


def quickly(words):
    return [*words, "--stripe-rate", 10_000] if words[0] in ("stripe", "undo") else words


@pytest.mark.parametrize(
    ("block", "expected"),
    [
        (1, [(11, 0), (3, 8), (8, 0), (11, 0)]),
        (2, [(0, 0), (0, 0), (27, 0), (27, 0)]),
    ],
    ids=["from Stripe", "from files"],
)
def test_the_readmes_commands_move_a_company(company, block, expected):
    """`expected` has, for each command, the rows that it moved or confirmed, and those that it left ready."""
    seen = []
    for line in blocks(ROOT / "README.md", "sh")[block].splitlines():
        words = shlex.split(line, comments=True)[1:]
        consent = ["--allow-customer-email"] * (words[0] == "stripe" and "--dry-run" in words)
        counts = company(
            *quickly(words), *consent, "--json", *["--yes"] * (words[0] not in ("reconcile", "ids"))
        ).counts
        done = counts.get("ready" if "--dry-run" in words else "match" if words[0] == "reconcile" else "imported", 0)
        seen.append((done, 0 if "--dry-run" in words else counts.get("ready", 0)))
    assert seen == expected


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "console")], ids=lambda page: page.name)
def test_a_page_shows_real_output(page, company):
    """The page's commands run in order, and `...` stands for any text."""
    if page.name == "README.md":
        company.env["UNIBEE_URL"] = None
    for example in "".join(blocks(page, "console")).split("$ migrate ")[1:]:
        command, shown = example.split("\n", 1)
        printed = company(*quickly(shlex.split(command))).out
        pattern = ".*".join(map(re.escape, re.split(r"\.\.\.\n?", shown)))
        assert re.fullmatch(pattern, printed, re.DOTALL), printed


def test_the_python_example_runs(company, tmp_path, monkeypatch, capsys):
    company.create_plans(["exports"])
    monkeypatch.chdir(tmp_path)
    for name in ("UNIBEE_URL", "UNIBEE_API_KEY"):
        monkeypatch.setenv(name, company.env[name])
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
    for link, heading in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        linked = page.parent / link if link else page
        assert linked.exists(), link
        if heading:
            titles = re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8"), re.MULTILINE)
            assert heading in [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles], heading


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
