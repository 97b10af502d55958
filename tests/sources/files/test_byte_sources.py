import gzip
import io
import os
import threading
import tracemalloc
import zipfile
from contextlib import closing

import pytest

from migrate.model.errors import InputError
from migrate.sources.files import Inputs, size_limits

CSV = b"id,name,amount,note\n1,Ann,5,x\n2,Bo,6,y\n"


def zipped(name, content):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        archive.writestr(name, content)
    return packed.getvalue()


WRONG = {
    "a PDF": b"%PDF-1.7\n1 0 obj",
    "a picture": b"\x89PNG\r\n\x1a\n",
    "has a password, is damaged, or is no workbook": b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1",
    "a document, not a workbook": zipped("[Content_Types].xml", "<Types/>"),
    "binary Excel workbook; save it as .xlsx": zipped("xl/workbook.bin", ""),
    "Export To > Excel or CSV": zipped("Index/Document.iwa", ""),
    "There is no export in": zipped("__MACOSX/._export.csv", CSV),
    "an archive inside others": zipped("a.zip", zipped("b.zip", zipped("c.csv", CSV))),
    "zip file that is cut off": zipped("export.csv", CSV)[:-30],
    "gzip file that is cut off": gzip.compress(CSV)[:-6],
    "a packed archive": gzip.compress(gzip.compress(CSV)),
    "a web page": b"<!DOCTYPE html><title>Sign in</title>",
    "binary data": bytes(range(256)),
    "not text, at line 601": CSV * 200 + b"\0" * 50,
    "is empty": b"",
    "is empty;": b"\xef\xbb\xbf \r\n",
    "only empty rows": b",,,\n,,,\n",
    "ends inside the row on line 4": CSV + b"3,C",
    "looks cut off": CSV + b'3,Cy,7,"par',
    "cut off inside a character": CSV.decode().encode("utf-16")[:-1],
    "partly UTF-8, but line 5": CSV + "3,Zoë,5,x\n".encode() + "4,Zoë,5,x\n".encode("cp1252"),
    "neither UTF-8 nor Windows-1252 at line 4": CSV + b"3,\x81,5,x\n",
    "a cell of more than": CSV + b"3,x,5," + b"y" * (size_limits.CELL_CHARACTERS + 1) + b"\n",
    "a row of more than": CSV + b'"a\n",' * size_limits.ROW_CHARACTERS,
    "line 1, has more than 2,000 columns": b",".join([b"name"] * 2001) + b"\n",
    "line 4, has more than 2,000 columns": CSV + b"1," * 2001 + b"\n",
}


@pytest.mark.parametrize("finding", WRONG)
def test_a_wrong_file_is_refused_in_one_sentence(refusal, finding):
    message = refusal(WRONG[finding])
    assert finding in message
    assert "; " in message and ". " not in message and "\n" not in message


@pytest.mark.parametrize("encoding", ["klingon", "hex"])
def test_an_unknown_encoding_is_refused(refusal, encoding):
    assert "not a text encoding" in refusal(CSV, encoding=encoding)


def test_a_missing_file_is_refused(tmp_path):
    with pytest.raises(InputError, match="cannot be read"):
        Inputs([str(tmp_path / "nothing.csv")])


@pytest.mark.parametrize(
    ("opening", "finding"), [(CSV, "a line of more than"), (b'{"id": "', "an object of more than")]
)
def test_an_endless_line_is_refused_in_bounded_memory(refusal, opening, finding):
    packed = gzip.compress(opening + b"x" * 60_000_000, 1)
    tracemalloc.start()
    try:
        assert finding in refusal(packed)
        assert tracemalloc.get_traced_memory()[1] < 30_000_000
    finally:
        tracemalloc.stop()


def test_a_file_that_unpacks_out_of_all_proportion_is_refused(refusal):
    assert "more than its limit" in refusal(gzip.compress(b"a" * 2**20) * 100)


def test_standard_input_can_be_read_twice_and_leaves_no_file(monkeypatch, tmp_path):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(CSV))))
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    with closing(Inputs(["-"])) as inputs:
        (table,) = inputs.files
        assert [one for one, other in zip(table.rows(), table.rows(), strict=True) if one == other] == [
            (2, ["1", "Ann", "5", "x"]),
            (3, ["2", "Bo", "6", "y"]),
        ]
        assert not table.changed() and not list(tmp_path.iterdir())


def test_a_named_pipe_can_be_read_twice(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_bytes, args=(CSV,)).start()
    with closing(Inputs([str(pipe)])) as inputs:
        (table,) = inputs.files
        assert len(list(table.rows())) == len(list(table.rows())) == 2


def test_a_replaced_file_is_noticed_and_the_original_is_still_read(tmp_path):
    (path := tmp_path / "export.csv").write_bytes(CSV)
    with closing(Inputs([str(path)])) as inputs:
        (table,) = inputs.files
        assert not table.changed()
        (tmp_path / "new").write_bytes(CSV.replace(b"Ann", b"Dee"))
        (tmp_path / "new").replace(path)
        assert table.changed()
        assert next(table.rows())[1][1] == "Ann"
