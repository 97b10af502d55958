import gc
import os

import pytest

from benchmarks.company import Company
from migrate.importer import subscription_importer
from migrate.sandbox import Sandbox
from migrate.stripe.sdk_connection import StripeConnection
from tests.support.command import Migrate
from tests.support.export import NOW, Export
from tests.support.server import Server


def pytest_collection_finish():
    """The modules and the collected tests live to the end, so the garbage collector need not walk them again."""
    gc.freeze()


@pytest.fixture
def short_waits(monkeypatch):
    """The sandbox's queue is quick, so the waits for the real one can be too."""
    monkeypatch.setattr(subscription_importer, "SWITCH_LAG_S", 0.1)
    monkeypatch.setattr(subscription_importer, "POLL_S", 0.05)


@pytest.fixture
def sandbox(short_waits):
    with Sandbox(now=NOW, switch_lag_s=0.03) as running:
        yield running


@pytest.fixture
def migrate(tmp_path, sandbox):
    return Migrate(tmp_path, sandbox)


@pytest.fixture
def offline(tmp_path):
    """A dry run without a target, on the day of the cases."""
    return lambda files, *options: Migrate(tmp_path).dry_run(files, "--as-of", NOW.isoformat(), *options)


@pytest.fixture
def export(tmp_path):
    return Export(tmp_path)


@pytest.fixture(params=["sandbox", "real"])
def server(request):
    """For contract tests: the sandbox on today's date, and a real UniBee where one is named."""
    if request.param == "sandbox":
        request.getfixturevalue("short_waits")
        with Sandbox(switch_lag_s=0.03) as running:
            yield Server(running.url, running.key)
    elif os.environ.get("UNIBEE_TEST_URL") and os.environ.get("UNIBEE_TEST_KEY"):
        real = Server(os.environ["UNIBEE_TEST_URL"], os.environ["UNIBEE_TEST_KEY"], real=True)
        # Sign-up fills the country list, and a merchant that was inserted into the database lacks it.
        assert real.call("vat/init_default_gateway")["code"] == 0
        yield real
    else:
        pytest.skip("set UNIBEE_TEST_URL and UNIBEE_TEST_KEY to run this on a real server")


@pytest.fixture
def files(tmp_path, migrate):
    """Thirty plain rows, with their plans made."""
    written = Company(30, "plain", today=NOW).write(tmp_path)
    migrate.create_plans(written)
    return written


@pytest.fixture
def reconcile(migrate):
    return lambda *arguments: migrate("reconcile", *arguments, "--json", "--report", "report.jsonl")


@pytest.fixture
def stand_in(sandbox, migrate):
    """The Stripe account that the sandbox charges through, and that the command reads."""
    with sandbox.stripe as server:
        migrate.env |= {"STRIPE_API_KEY": server.key, "STRIPE_API_BASE": server.url}
        yield server


@pytest.fixture
def connection(stand_in):
    return StripeConnection(stand_in.key, stand_in.url, first_wait=0)
