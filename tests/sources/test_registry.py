from migrate import sources
from migrate.sources import registry
from migrate.sources.tables.mapping_loader import built_in
from tests.sources.small_exports import Read

READER = """
from migrate.model.records import Customer, Status, Subscription

TITLE = "Acme JSON"
notices = lambda obj: ()
role = lambda obj: "subscriptions" if "acme" in obj else None
customer_id = lambda obj: obj["payer"]

def subscription(obj, customer, position, row, defaults):
    return Subscription(obj["id"], position, (row,), Customer(obj["payer"]), Status.ACTIVE, "", (), None, None)
"""


def test_a_new_json_source_is_one_folder(tmp_path, monkeypatch, request):
    (tmp_path / "acme").mkdir()
    (tmp_path / "acme" / "acme_subscription.py").write_text(READER)
    (export := tmp_path / "export.json").write_text('{"acme": 1, "id": "a1", "payer": "p1"}')
    monkeypatch.setattr(sources, "__path__", [*sources.__path__, str(tmp_path)])
    registry.json_source_names.cache_clear()
    request.addfinalizer(registry.json_source_names.cache_clear)
    request.addfinalizer(built_in.cache_clear)
    read = Read(export)
    assert (read.export.source, read.export.title, read.only.customer.id) == ("acme", "Acme JSON", "p1")
