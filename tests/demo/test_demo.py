import os
import subprocess
import sys
import zipfile
from datetime import timedelta
from pathlib import Path

import pytest
from hatchling.build import build_wheel

from migrate.demo.company import subscribe_everyone
from migrate.sandbox.stripe import StripeStandIn
from tests.support.command import Migrate
from tests.support.export import NOW


def test_the_demo_runs_from_the_wheel_and_ignores_the_users_own_settings(tmp_path, monkeypatch):
    monkeypatch.chdir(Path(__file__).parents[2])
    with zipfile.ZipFile(tmp_path / build_wheel(str(tmp_path))) as wheel:
        wheel.extractall(tmp_path / "installed")
    theirs = {"UNIBEE_URL": "http://127.0.0.1:1", "UNIBEE_API_KEY": "theirs", "STRIPE_API_BASE": "http://127.0.0.1:1"}
    script = "import migrate.cli, migrate.system.shipped_files as s; assert 'installed' in str(s.SAMPLES)"
    script += "; migrate.cli.main(['demo'])"
    env = os.environ | theirs | {"PYTHONPATH": str(tmp_path / "installed")}
    result = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=env, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    assert "Verdict: All 11 subscriptions match. Only UniBee will bill." in result.stdout
    assert "sub_ben: quantity: 5 → 7" in result.stdout
    assert "11 of 12 live subscriptions move now" in (tmp_path / "migrate-demo" / "plan.html").read_text()
    assert "All 11 subscriptions match" in (tmp_path / "migrate-demo" / "report.html").read_text()


def test_the_demo_leaves_a_folder_with_other_files_alone(tmp_path):
    (tmp_path / "state.db").write_text("precious")
    assert Migrate(tmp_path)("demo", "--folder", ".").code == 2
    assert (tmp_path / "state.db").read_text() == "precious"


def test_the_demos_company_tells_the_same_story_on_any_day(tmp_path):
    for days in (0, 13, 17, 19, 45, 320):
        with StripeStandIn(NOW + timedelta(days)) as stripe:
            subscribe_everyone(stripe)
            migrate = Migrate(tmp_path)
            migrate.env |= {"STRIPE_API_KEY": stripe.key, "STRIPE_API_BASE": stripe.url}
            plan = migrate("stripe", "sync", "--dry-run", "--allow-customer-email", "--json", "--stripe-rate", 10_000)
        assert (plan.counts, plan.code) == ({"ready": 11, "held": 1}, 0), days


@pytest.mark.parametrize("shell", ["bash", "zsh", "fish"])
def test_completion_scripts_call_back_into_the_command(shell, tmp_path):
    assert f"_COMPLETE={shell}_complete" in Migrate(tmp_path)("completion", shell).out


def test_help_and_version_load_no_heavy_library():
    script = "import sys, migrate.cli; migrate.cli.main(['--help'], standalone_mode=False); print(sorted(sys.modules))"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert not [
        name for name in ("pandas", "pydantic", "sqlalchemy", "httpx", "rich", "stripe") if f"'{name}'" in loaded
    ]
    version = subprocess.run([sys.executable, "-m", "migrate", "--version"], capture_output=True, text=True).stdout
    assert version.startswith("unibee-migrate, version 0.")
