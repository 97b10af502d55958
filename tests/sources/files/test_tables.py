import codecs
import csv
import gzip
import io
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from migrate.model.errors import InputError
from migrate.sources.files.damaged_rows import UNBALANCED
from migrate.sources.files.formula_guard import guard, unguard

HEADER = ("id", "Customer Name", "Amount", "Country")
ROWS = [["007", "Zoë Müller", "178,20", "NA"], ["008", 'Bo "B", Ltd; €', " 5,00", ""], ["009", "Cy", "1,00", "DE"]]
TOP = "id,name,amount,note\n"
seeded = settings(derandomize=True, deadline=None, max_examples=120)


def written(rows=(HEADER, *ROWS), **dialect):
    text = io.StringIO()
    csv.writer(text, **dialect).writerows(rows)
    return text.getvalue()


FORMS = {
    "plain": written(),
    "utf-8 with a mark": written().encode("utf-8-sig"),
    "utf-16": written(delimiter="\t").encode("utf-16"),
    "utf-16 big-endian": codecs.BOM_UTF16_BE + written().encode("utf-16-be"),
    "utf-16 without a mark": written().encode("utf-16-le"),
    "utf-16 big-endian without a mark": written().encode("utf-16-be"),
    "utf-32": written().encode("utf-32"),
    "cp1252": written().encode("cp1252"),
    "semicolons": written(delimiter=";"),
    "pipes": written(delimiter="|"),
    "a sep line": "sep=;\r\n" + written(delimiter=";"),
    "a sep line with a rare delimiter": "\ufeffsep=^\n" + written(delimiter="^"),
    "old mac line ends": written(lineterminator="\r"),
    "doubled line ends": written(lineterminator="\r\r\n"),
    "no last line end": written().rstrip(),
    "all quoted": written(quoting=csv.QUOTE_ALL),
    "a space after each delimiter": written(quoting=csv.QUOTE_ALL).replace('","', '", "'),
    "a space before each line end": written(quoting=csv.QUOTE_ALL, lineterminator=" \n"),
    "a title": "Subscriptions\n\n" + written(),
    "a title with commas": "Subscriptions, all, 2026\nBy,Ann\n" + written(delimiter=";"),
    "a title of several cells": "Subscriptions, as of Jan 1, 2026\n" + written(),
    "a padded title": "Subscriptions,,,\n,,,\n" + written(),
    "empty rows": written([[], HEADER, [""] * 4, ROWS[0], [" "], *ROWS[1:], [""] * 9]),
    "empty columns": written([[*row, "", ""] for row in (HEADER, *ROWS)]),
    "a delimiter that ends each row": written([HEADER, *([*row, ""] for row in ROWS)]),
    "a spaced header": written([[f"{name} " for name in HEADER], *ROWS]),
    "gzip": gzip.compress(written().encode("utf-16")),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_saved_form_gives_the_same_rows(read, form):
    table = read(FORMS[form])
    assert (table.header, table.rows) == (HEADER, ROWS)


def test_rows_are_numbered_by_the_line_they_begin_on(read):
    table = read('sep=,\nTitle\nid,note\n1,"two\nlines"\n\n2,x\n')
    assert table.numbered == [(4, ["1", "two\nlines"]), (7, ["2", "x"])]
    assert "line 3" in table.notices[0]


def test_a_legacy_byte_late_in_the_file_settles_the_encoding_with_a_notice(read):
    table = read((TOP + "1,Ann,5,x\n" * 60_000 + "2,Zoë,5,é").encode("cp1252"))
    assert table.rows[-1] == ["2", "Zoë", "5", "é"]
    assert "line 60002" in table.notices[0] and "--encoding" in table.notices[0]


def test_a_named_encoding_is_used_unless_the_file_marks_its_own(read):
    text = TOP + "1,Łukasz,5,x\n"
    assert read(text.encode("cp1250"), encoding="cp1250").rows[0][1] == "Łukasz"
    assert read(text.encode("utf-8-sig"), encoding="cp1250").rows[0][1] == "Łukasz"


def test_unquoted_decimal_commas_do_not_outvote_the_semicolons(read):
    assert read("id;amount\n1;2,50\n2;1,25\n").rows == [["1", "2,50"], ["2", "1,25"]]


def test_short_and_shifted_rows_are_passed_on_as_they_are(read):
    rows = read(TOP + "1,Ann\n2,Bo, Ltd,5,\n3,Cy,5,\n").rows
    assert rows == [["1", "Ann"], ["2", "Bo", " Ltd", "5", ""], ["3", "Cy", "5", ""]]


@pytest.mark.parametrize("later", ["3,Cy,5,x", '3,"Cy",5,x', '3,Cy 12",5,x', '3,Cy,5,""'])
@pytest.mark.parametrize("between", [1, 30_000])
def test_an_unclosed_quote_spoils_only_its_own_row(read, later, between):
    table = read(TOP + '1,"Ann,5,x\n' + "2,Bo,5,xyz\n" * between + later + "\n")
    assert table.numbered[0] == (2, ["1", "Ann,5,x"])
    assert table.lines == list(range(2, between + 4))
    assert all(len(row) == 4 for row in table.rows[1:])


def test_an_unclosed_quote_in_the_last_column_does_not_pass_for_a_whole_row(read):
    assert read(TOP + '1,Ann,5,"x\n2,Bo,5,y\n').rows == [["1", "Ann", "5", "x", UNBALANCED], ["2", "Bo", "5", "y"]]


def test_cells_of_several_lines_survive_the_edges_of_read_blocks(read):
    rows = [[str(number), "a\nb\nc\nd", "5", "x"] for number in range(40_000)]
    assert read(TOP + written(rows)).rows == rows


def test_a_rejects_file_reads_back_as_the_export_was(read):
    rows = [["=1+1", "'quoted", "-5.00"], ["short"], ["a", "b", "c", "@long"]]
    ours = ["migrate_outcome", "migrate_reasons", "migrate_next_step"]
    table = read(written([[*ours, "id", guard("+name"), "x"], *(["held", "why", "do", *map(guard, r)] for r in rows)]))
    assert (table.header, table.rows) == (("id", "+name", "x"), rows)


def test_an_apostrophe_in_any_other_file_stays(read):
    assert read("id,name\n1,'=x\n").rows == [["1", "'=x"]]


@seeded
@given(st.text(alphabet="=+-@\t\r' a1"))
def test_a_guarded_cell_is_no_formula_and_comes_back_unchanged(cell):
    assert not guard(cell).startswith(tuple("=+-@\t\r"))
    assert unguard(guard(cell)) == cell


@seeded
@given(
    rows=st.lists(st.lists(st.text("ab1 ,;\t|\"'\r\né€", max_size=5), min_size=7, max_size=7), max_size=6),
    delimiter=st.sampled_from(",;\t|"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    title=st.sampled_from(["", "Export\n", "\n\n"]),
)
def test_whatever_a_csv_writer_wrote_is_read_back(read, rows, delimiter, encoding, line_end, title):
    header = tuple("abcdefgh")
    rows = [[str(number), *row] for number, row in enumerate(rows)]
    lines = [written([row], delimiter=delimiter).removesuffix("\r\n") + line_end for row in (header, *rows)]
    table = read((title + "".join(lines)).encode(encoding))
    assert (table.header, table.rows) == (header, rows)


@seeded
@given(st.lists(st.text('ab,"', min_size=1, max_size=6), min_size=1, max_size=8))
def test_stray_quotes_never_lose_a_row(read, names):
    body = "".join(f"{number},{name},5,x\n" for number, name in enumerate(names))
    assert [row[0] for row in read(TOP + body).rows] == [str(number) for number in range(len(names))]


@seeded
@given(st.sampled_from([b"", b"a,b\n", b"{", b"\xff\xfe", b"\x1f\x8b", b"PK\x03\x04", b"sep="]), st.binary(max_size=60))
def test_any_bytes_are_either_read_or_refused(read, opening, rest):
    with suppress(InputError):
        lines = read(opening + rest).lines
        assert lines == sorted(set(lines))
