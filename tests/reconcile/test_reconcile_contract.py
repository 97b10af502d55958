"""Judged through UniBee's API alone: always on the sandbox, and on a real server where one is named."""

from tests.reconcile.report_rows import problems
from tests.support.cases import CasesToday
from tests.support.command import Migrate


def test_the_cases_reconcile_before_and_after_renewals_until_someone_meddles(server, tmp_path):
    cases, migrate = CasesToday(tmp_path), Migrate(tmp_path, server)
    migrate.move(cases.files)
    moved = [case for case in cases.expected if case["must"] in ("import", "carry")]

    def ours(*arguments):
        """A real server's merchant may hold other tests' subscriptions, which are extra here."""
        result = migrate("reconcile", *arguments, "--json", "--report", "report.jsonl")
        assert sum(cases.tag in name for name in result.rows) == len(moved)
        found = problems(result).items()
        return {name.removesuffix(f"_{cases.tag}"): codes for name, codes in found if cases.tag in name}

    assert ours() == ours(*cases.files) == ours("--quick") == {}
    rows = server.renew([server.row(case["customer"], case["id"]) for case in moved])
    assert ours() == ours(*cases.files) == ours("--quick") == {}
    rows = server.renew([row for case, row in zip(moved, rows, strict=True) if case["renews_at"]])
    assert ours() == {}

    by_name = {row["subscription"]["externalSubscriptionId"].split("_")[1]: row["subscription"] for row in rows}
    server.call("subscription/cancel", subscriptionId=by_name["three"]["subscriptionId"])
    server.call("subscription/cancel_at_period_end", subscriptionId=by_name["yen"]["subscriptionId"])
    assert ours() == {"three": ("differs", "status"), "yen": ("differs", "cancel_flag")}
