import os
import subprocess
import sys
import zipfile
from datetime import timedelta
from pathlib import Path

import pytest
from hatchling.build import build_wheel

from migrate import api
from migrate.demo.sample_dates import copy_dated
from migrate.system.shipped_files import SAMPLES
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
    assert "Verdict: All 27 subscriptions match. Only UniBee will bill." in result.stdout
    assert "All 27 subscriptions match" in (tmp_path / "migrate-demo" / "report.html").read_text()


def test_the_demo_leaves_a_folder_with_other_files_alone(tmp_path):
    (tmp_path / "state.db").write_text("precious")
    assert Migrate(tmp_path)("demo", "--folder", ".").code == 2
    assert (tmp_path / "state.db").read_text() == "precious"


def test_the_sample_tells_the_same_story_on_any_day(tmp_path):
    others = [path for path in (SAMPLES / "demo").iterdir() if path.name != "subscriptions.csv"]
    for days in range(0, 400, 5):
        today = NOW + timedelta(days=days, hours=days * 7 % 24)
        copy_dated(SAMPLES / "demo" / "subscriptions.csv", tmp_path / "today.csv", today)
        counts = api.run([tmp_path / "today.csv", *others], dry_run=True, as_of=today).counts
        assert counts == {"ready": 23, "held": 6, "skipped": 1}, today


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
