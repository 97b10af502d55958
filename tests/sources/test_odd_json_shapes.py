import copy
import json
from contextlib import closing
from decimal import Decimal
from pathlib import Path

import pytest

from migrate.model.records import SourceRow
from migrate.sources.files import Inputs
from migrate.sources.paddle import paddle_subscription
from migrate.sources.stripe import stripe_subscription

SAMPLES = Path(__file__).parents[2] / "samples"
ODD = [None, "", "x\ud800", True, -1, 10**30, Decimal("1e999999"), Decimal("0.5"), [], [None, 1], {}, {"data": 1}]


def places(value):
    """Each container in `value`, with each of its keys."""
    keys = value if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else ()
    for key in list(keys):
        yield value, key
        yield from places(value[key])


@pytest.mark.parametrize(
    ("source", "sample"),
    [(stripe_subscription, "stripe-api/subscriptions.jsonl"), (paddle_subscription, "paddle/subscriptions.json")],
)
def test_an_odd_value_anywhere_gives_a_record_that_can_be_stored(source, sample):
    row = SourceRow("odd.json", 1, (), [])
    with closing(Inputs([str(SAMPLES / sample)])) as inputs:
        objects = [obj for _, obj in inputs.files[0].objects()][:5]
    for obj in objects:
        assert source.subscription(obj, None, 0, row, {}).problems == ()
        for holder, key in places(obj):
            original = holder[key]
            for odd in ODD:
                holder[key] = copy.copy(odd)
                source.role(obj), source.customer_id(obj)
                record = source.subscription(obj, None, 0, row, {})
                assert record.id and json.dumps(record, default=str, ensure_ascii=False).encode()
            holder[key] = original
