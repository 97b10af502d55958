import json
from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from migrate.sources.files import json_document, size_limits

A, B = {"id": "a", "name": "Zoë }]"}, {"id": "b", "data": [{"id": "inner"}]}


def page(*objects, has_more=False, **style):
    return json.dumps({"object": "list", "count": 123456, "data": objects, "has_more": has_more}, **style)


FORMS = {
    "an array": json.dumps([A, B]),
    "a page": page(A, B, indent=2),
    "pages one after another": page(A, has_more=True, indent=2) + page(B, indent=2),
    "an array of pages": f"[{page(A, has_more=True)},{page(B)}]",
    "json lines": f"{json.dumps(A)}\r\n\r\n{json.dumps(B)}",
    "single replies": json.dumps({"data": A, "meta": {}}) + json.dumps({"data": B}),
    "joined files with marks": f"\ufeff{page(A)}\n\ufeff{page(B)}",
    "utf-16": page(A, B, ensure_ascii=False).encode("utf-16"),
    "rejects": json.dumps(A | {"migrate_reasons": ["x"]}) + "\n" + json.dumps(B),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_saved_form_gives_the_same_objects(read, form):
    found = read(FORMS[form])
    assert (found.rows, found.notices) == ([A, B], [])


def test_objects_are_numbered_by_line_or_else_counted(read):
    assert read(json.dumps([A, A], indent=2)).lines == [2, 6]
    assert read(json.dumps([A, A, A])).lines == [1, 2, 3]


def test_fractions_are_exact(read):
    assert read('{"id": "a", "percentage": 8.875}').rows[0]["percentage"] == Decimal("8.875")


@pytest.mark.parametrize("text", [page(A, has_more=True), '{"data": [], "meta": {"pagination": {"has_more": true}}}'])
def test_a_missing_last_page_is_noticed(read, text):
    assert "later pages are missing" in read(text).notices[0]


def test_a_page_may_be_larger_than_any_object(read, monkeypatch):
    monkeypatch.setattr(size_limits, "JSON_OBJECT_CHARACTERS", 1000)
    assert read(page(*[A] * 20_000)).rows == [A] * 20_000


@pytest.mark.parametrize(
    ("text", "finding"),
    [
        ('{"id": "a"}\n{"id": "b",}\n{"id": "c"}', "line 2, is not valid JSON"),
        ('{"id": "a"}\nDone.', "line 2, has 'D' where an object belongs"),
        ("[1, 2]", "where an object belongs"),
        ("[" * 100_000, "nests more than"),
        ('{"id":' * 100_000, "nests more than"),
        ('{"id":' * 300 + "1" + "}" * 300, "nests more than"),
        ('{"id": ' + "9" * 5000 + "}", "number too large"),
    ],
    ids=lambda value: value[:20],
)
def test_broken_json_is_refused_with_its_place(refusal, text, finding):
    assert finding in refusal(text)


def test_json_cut_off_anywhere_is_refused_as_cut_off(refusal):
    text = page(A, B, indent=1)
    assert all("cut off" in refusal(text[:length]) for length in range(1, len(text)))


values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.text(max_size=8),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text("abc", max_size=2), inner, max_size=3),
    max_leaves=6,
)


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.lists(values, max_size=4), st.integers(1, 40), st.sampled_from([None, 1]))
def test_where_a_read_block_ends_makes_no_difference(read, contents, block, indent):
    objects = [{"id": number, "content": content} for number, content in enumerate(contents)]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(json_document, "CHUNK", block)
        assert read(page(*objects, indent=indent) + json.dumps(objects, indent=indent)).rows == objects * 2
