from tests.support.export import NOW
from tests.two_worlds.company import Happening, draw
from tests.two_worlds.kinds import CONSENTS, KINDS
from tests.two_worlds.verdict import judge
from tests.two_worlds.world import on_the_sandbox


def one_wave(company, world, *options):
    """The verdict on a year, and the run's report for each customer that should have moved and did not."""
    results = []
    verdict = judge(
        company, world, [Happening(NOW, lambda world: results.extend(world.hand_over(*CONSENTS, *options)))]
    )
    imported, reconciled, _ = results
    assert verdict.wrong == []
    assert set(reconciled.counts) == {"match"}
    return verdict, [imported.rows[id_] for each in verdict.held_back() for id_ in each.subscriptions]


def test_for_a_year_every_card_pays_what_it_would_have_at_stripe(tmp_path):
    with on_the_sandbox(NOW, tmp_path) as world:
        # This default must not get a bank debit bound.
        verdict, held_back = one_wave(draw(1, 80, NOW), world, "--default", "gateway=stripe")
    assert held_back == []
    assert verdict.charges["unibee"] > 600


def test_so_it_does_on_the_cloud_which_holds_taxed_rows_for_want_of_rates(tmp_path):
    """Seats are added to plain rows only: on the cloud, a seat change loses an imported discount or add-on."""
    kinds = [kind._replace(adds_a_seat=kind.name in ("monthly", "yearly")) for kind in KINDS]
    with on_the_sandbox(NOW, tmp_path, edition="cloud") as world:
        verdict, held_back = one_wave(draw(2, 1, NOW, kinds), world)
    assert {reason["code"] for row in held_back for reason in row["reasons"]} <= {"tax_differs"}
    assert verdict.charges["unibee"] > 100
