"""Real processes through every fault at once, judged by an audit that shares no rules with them."""

import re
import sys

import pytest

from benchmarks.api import Api, Server
from benchmarks.audit import audit
from benchmarks.chaos import IN_THE_SERVER, Chaos
from benchmarks.company import Company
from benchmarks.proxy import ON_ANY_CALL, ON_WRITES
from tests.support.export import NOW

# The sandbox's queue is quicker than the real one, so the waits for it can be too.
QUICK = "from migrate.importer import subscription_importer as s; s.SWITCH_LAG_S = 0.3; s.POLL_S = 0.2"
WITHOUT_LOOKING = """
from migrate.unibee.client import UniBee
from migrate.unibee.replies import Lost

send = UniBee.send

def send_until_answered(self, write):
    try:
        return send(self, write)
    except Lost:
        return send_until_answered(self, write)

UniBee.send = send_until_answered
"""


def migrate_after(*patches):
    return (sys.executable, "-c", "\n".join([*patches, "from migrate.cli import main; main()"]))


def test_every_fault_at_once_leaves_one_whole_subscription_a_row(tmp_path):
    shares = dict.fromkeys(ON_ANY_CALL, 0.012) | dict.fromkeys(ON_WRITES, 0.025) | {"429": 0.007}
    chaos = Chaos(Company(24, seed=9), tmp_path, shares, 2, timeout_s=0.3, late_s=0.15, command=migrate_after(QUICK))
    outcome = chaos.against_sandbox(dict.fromkeys(IN_THE_SERVER, 0.08))
    assert outcome.findings == []
    assert outcome.faults.keys() >= {*shares, "kill -9", "key revoked midway", "server restart"}


def test_the_audit_fails_when_a_lost_write_is_sent_again_without_looking(tmp_path):
    command = migrate_after(QUICK, WITHOUT_LOOKING)
    chaos = Chaos(Company(12, "plain"), tmp_path, {"reply lost": 0.1}, 0, timeout_s=1, late_s=0.3, command=command)
    findings = "\n".join(chaos.against_sandbox({"late_write": 0.6}).findings)
    assert re.search(r"on the server [2-9] times", findings)


@pytest.mark.parametrize(
    ("meddle", "finding"),
    [
        (lambda sandbox, api, sub: sandbox.remove(sub.id), "on the server 0 times"),
        (lambda sandbox, api, sub: sandbox.tamper(sub.id, quantity=9), "billed"),
        (lambda sandbox, api, sub: sandbox.tamper(sub.id, latestInvoiceId=""), "first invoice is False"),
        (lambda sandbox, api, sub: sandbox.tamper(sub.id, subscriptionId="sub_other"), "the ledger says"),
        (
            lambda sandbox, api, sub: sandbox.tamper_user(sub.customer.id, paymentMethod="pm_other"),
            "card is 'pm_other'",
        ),
        (lambda sandbox, api, sub: give_credit(sandbox, api, "promo_credit_increment"), "credited [250]"),
        (lambda sandbox, api, sub: give_credit(sandbox, api, "new_credit_recharge"), "the migration charged"),
    ],
)
def test_the_audit_finds_what_is_planted(meddle, finding, migrate, sandbox, tmp_path):
    company = Company(1, "plain", today=NOW)
    assert migrate.move(company.write(tmp_path)).counts == {"imported": 1}
    with Api(Server(sandbox.url, sandbox.key)) as api:
        meddle(sandbox, api, next(company.subscriptions()))
        assert finding in "\n".join(audit(company, api, migrate.ledger, sandbox, 0))


def give_credit(sandbox, api, route):
    api.call("credit/new_config", type=2, currency="EUR", exchangeRate=1, name="Credit", recurring=1, payoutEnable=1)
    (user,) = sandbox.users()
    amount = {"amount": 250, "rechargeAmount": 250, "currency": "EUR", "gatewayId": user["gatewayId"]}
    api.call(f"credit/{route}", userId=user["id"], **amount)
