"""The ledger's tables. A change here needs a new FORMAT, a step in `upgrade`, and a test that opens the older one."""

from sqlalchemy import Boolean, Column, Float, Index, Integer, MetaData, Table, Text

APPLICATION_ID = 0x55424D47  # "UBMG"
FORMAT = 2

schema = MetaData()

target = Table(
    "target",
    schema,
    Column("url", Text, nullable=False),
    Column("merchant_id", Integer, nullable=False),
    Column("name", Text, nullable=False),
)

runs = Table(
    "runs",
    schema,
    Column("id", Integer, primary_key=True),
    Column("command", Text, nullable=False),
    Column("started_at", Float, nullable=False),
    Column("choices", Text),
    Column("edition", Text),
)

layouts = Table(
    "layouts",
    schema,
    Column("id", Integer, primary_key=True),
    Column("file", Text, nullable=False),
    Column("header", Text, nullable=False),
)

subscriptions = Table(
    "subscriptions",
    schema,
    Column("key", Text, primary_key=True),
    Column("id", Text, nullable=False),
    # The latest run's verdict
    Column("run_id", Integer, nullable=False),
    Column("position", Integer, nullable=False),
    Column("outcome", Text, nullable=False),
    Column("reasons", Text, nullable=False),
    Column("warnings", Text, nullable=False),
    Column("nameless", Boolean, nullable=False),
    Column("queue", Integer),
    Column("look_first", Boolean),
    # What was sent, or is about to be
    Column("stage", Text, nullable=False),
    Column("account", Text, nullable=False),
    Column("renews_at", Float),
    Column("card", Text),
    Column("created", Boolean, nullable=False, server_default="0"),
    Column("unibee_id", Text),
    Column("stop", Text),
    Column("terms", Text),
    Column("recipe", Text),
    Column("earlier", Text),
    Column("record", Text),
    Column("source_rows", Text),
    Column("unibee_customer_id", Integer),
    # Changes at the source: those that the latest run saw and did not carry, and those that updates have carried
    Column("changes", Text),
    Column("followed", Text),
    Index("subscriptions_by_account", "account"),
)
Index("upload_queue", subscriptions.c.queue, subscriptions.c.renews_at, sqlite_where=subscriptions.c.queue.is_not(None))

attempts = Table(
    "attempts",
    schema,
    Column("id", Integer, primary_key=True),
    Column("key", Text, nullable=False, index=True),
    Column("run_id", Integer, nullable=False),
    Column("step", Text, nullable=False),
    Column("route", Text, nullable=False),
    Column("sent_at", Float, nullable=False),
    Column("result", Text, nullable=False),
    Column("message", Text, nullable=False, server_default=""),
    Column("request_id", Text, nullable=False, server_default=""),
)
