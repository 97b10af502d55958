import pytest

from tests.support.export import at


class Stripe:
    """The stand-in, and the commands that talk to it."""

    def __init__(self, stand_in, migrate):
        self.stand_in, self._migrate = stand_in, migrate

    def add(self, *names, **terms):
        for name in names:
            self.stand_in.add(f"sub_{name}", **{"period_end": at("2026-03-02 09:30"), **terms})

    def __getitem__(self, name):
        return self.stand_in.subscription(f"sub_{name}")

    def export(self, name="stripe.jsonl"):
        assert self._migrate("stripe", "export", name).code == 0
        return [self._migrate.folder / name]

    def migrate(self, *options):
        result = self._migrate.move(self.export(), *options)
        assert result.code == 0, result.out

    def stop(self, *options):
        return self._migrate("stripe", "stop", "--yes", "--json", "--stripe-rate", 1000, *options)

    def resume(self, *options):
        return self._migrate("stripe", "resume", "--yes", "--json", "--stripe-rate", 1000, *options)

    def undo(self, *options):
        return self._migrate("undo", "--yes", "--json", "--settle", 0.4, "--stripe-rate", 1000, *options)

    def paid_until(self, time):
        """By customer name, who took what from the card."""
        self.stand_in.advance_to(at(time))
        paid = {}
        for charge in self.stand_in.charges:
            paid.setdefault(charge.customer.removeprefix("cus_"), []).append((charge.by, charge.amount))
        return paid

    @property
    def own_charges(self):
        """What Stripe has charged for its own invoices, as against UniBee's."""
        return [charge for charge in self.stand_in.charges if charge.by == "stripe"]

    @property
    def ending(self):
        return {sub["id"].removeprefix("sub_") for sub in self.stand_in.all("subscription") if sub["cancel_at"]}


@pytest.fixture
def stripe(migrate, stand_in):
    return Stripe(stand_in, migrate)


@pytest.fixture
def sync(migrate):
    fixed = ("--yes", "--json", "--report", "report.jsonl", "--allow-customer-email", "--stripe-rate", 1000)
    return lambda *options: migrate("stripe", "sync", *fixed, "--settle", 0, *options)
