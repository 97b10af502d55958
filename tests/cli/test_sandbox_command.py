import signal
import subprocess
import sys

import httpx
import pytest
from click.testing import CliRunner

from migrate.cli.sandbox import command
from migrate.sandbox import Sandbox

# A shell's background job inherits an ignored SIGINT, so the child asks for the usual one.
LAUNCH = """
import signal
from migrate.cli.sandbox import command
signal.signal(signal.SIGINT, signal.default_int_handler)
command()
"""


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot send Ctrl-C to one child")
def test_the_command_prints_how_to_connect_and_stops_cleanly_on_ctrl_c():
    options = ["--port", "0", "--as-of", "2026-02-10", "--vat", "fi=25.5", "--fail", "empty-list=1"]
    options += ["--stripe-port", "0"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", LAUNCH, *options], **pipes) as server:
        try:
            _, url, key, stripe_url, stripe_key = (server.stdout.readline().strip().partition("=")[2] for _ in range(5))
            with httpx.Client(base_url=url, headers={"Authorization": f"Bearer {key}"}, trust_env=False) as http:
                vat, products = http.get("/merchant/vat/country_list"), http.get("/merchant/product/list")
                card = http.get(
                    f"{stripe_url}/v1/payment_methods/pm_a", headers={"Authorization": f"Bearer {stripe_key}"}
                )
        finally:
            server.send_signal(signal.SIGINT)
        assert server.communicate(timeout=20) == ("", "")
    assert server.returncode == 0
    assert vat.json()["data"]["vatCountryList"][0]["standardTaxPercentage"] == 2550
    assert "10 Feb 2026" in vat.headers["Date"]
    assert products.json()["data"]["products"] is None
    assert card.json()["type"] == "card"


def test_a_busy_port_gives_one_sentence():
    with Sandbox() as other:
        result = CliRunner().invoke(command, ["--port", str(other.port)])
    assert (result.exit_code, result.stderr) == (2, f"Port {other.port} is in use: choose another with --port.\n")


@pytest.mark.parametrize(
    ("option", "value", "advice"),
    [
        ("--vat", "DE", "DE=19"),
        ("--fail", "fire=0.1", "Choose from reset"),
        ("--fail", "reset=5", "reset=0.05"),
        ("--as-of", "soon", "2026-02-10T12:00:00Z"),
    ],
)
def test_a_bad_option_says_how_to_write_it(option, value, advice):
    result = CliRunner().invoke(command, [option, value])
    assert result.exit_code == 2
    assert advice in result.stderr
