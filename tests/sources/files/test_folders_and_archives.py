import shlex
import shutil
import zipfile

import pytest
from openpyxl import Workbook

from migrate import api
from migrate.model.errors import InputError
from migrate.system.shipped_files import SAMPLES
from tests.sources.small_exports import Read, rows_of
from tests.support.command import Migrate
from tests.support.export import NOW

STRIPE = sorted((SAMPLES / "stripe").iterdir())


@pytest.fixture
def folder(tmp_path):
    """The Stripe sample, among what else collects in a folder."""
    folder = shutil.copytree(SAMPLES / "stripe", tmp_path / "my exports")
    for name in (".DS_Store", "~$customers.xlsx", ".~lock.prices.csv#", "Thumbs.db", "._prices.csv", "ours.toml"):
        (folder / name).write_bytes(b"\0\0\0\1Bud1")
    (folder / "more").mkdir()
    (folder / "prices.csv").rename(folder / "more" / "prices.csv")
    return folder


def test_a_folder_an_archive_a_wildcard_and_a_workbook_give_the_same_records(folder, tmp_path):
    workbook = Workbook()
    workbook.active.append(["Exported for the migration"])
    for path in STRIPE:
        sheet, rows = workbook.create_sheet(path.stem), rows_of(path)
        for row in (rows[0], *map(dict.values, rows)):
            sheet.append(list(row))
    workbook.create_sheet("old").sheet_state = "hidden"
    workbook.save(book := tmp_path / "all.xlsx")
    archive, expected = shutil.make_archive(tmp_path / "export", "zip", tmp_path, folder.name), Read(*STRIPE).facts()
    for given in ([folder], [archive], [folder / "*"], [*folder.iterdir()], [folder, folder / "coupons.csv"], [book]):
        assert Read(*given).facts() == expected
    read = Read(book)
    assert read["sub_S001"].rows[0].file == f"{book}[subscriptions]"
    assert [file.name for file in read.export.files if file.role == "unread"] == [f"{book}[old]", f"{book}[Sheet]"]


def test_what_is_plainly_no_part_of_the_export_is_named_and_anything_else_is_refused(folder):
    (folder / "contract.pdf").write_bytes(b"%PDF-1.7")
    (folder / "payments.csv").write_text("id,Amount Refunded,Captured\nch_1,0,true\n")
    notices = Read(folder).notices
    assert "contract.pdf was not read" in notices
    assert "payments.csv was not read: it looks like a payments export" in notices
    (folder / "customers (1).csv").write_text("id,Email,Card ID\ncus_1,a@exa")
    with pytest.raises(InputError, match=r"customers \(1\).csv looks cut off"):
        Read(folder)


def test_a_wildcard_without_a_match_and_a_folder_without_an_export_are_refused(tmp_path):
    with pytest.raises(InputError, match="No file matches"):
        Read(tmp_path / "*.csv")
    with pytest.raises(InputError, match="There is no export in"):
        Read(tmp_path)


def test_an_archive_that_unpacks_out_of_all_proportion_is_refused(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "export.zip", "w") as archive:
        archive.writestr("a.csv", "id,name\n")
        archive.infolist()[0].file_size = 2**30
    with pytest.raises(InputError, match="holds more than"):
        Read(path)


def test_no_output_replaces_a_file_of_the_folder_but_a_report_may_be_written_again(folder, tmp_path):
    migrate, target = Migrate(tmp_path), folder / "customers.csv"
    before = target.read_bytes()
    for given in (folder, folder / "*.csv"):
        assert "would replace" in migrate("run", given, "--dry-run", "--report", target).err
        assert "would replace" in migrate("init", given, "--force", "--output", target).err
        with pytest.raises(InputError, match="would replace"):
            api.run([given], dry_run=True, report=target)
    assert target.read_bytes() == before
    assert [migrate("run", folder, "--dry-run", "--report", folder / "rows.jsonl").code for _ in range(2)] == [1, 1]


@pytest.mark.parametrize("given", ["my exports", "my exports/*"])
def test_the_suggested_command_works(folder, tmp_path, migrate, given):
    shown = Migrate(tmp_path)("run", given, "--dry-run", "--allow-customer-email", "--as-of", NOW.isoformat()).out
    (suggested,) = [line for line in shown.splitlines() if line.startswith("  migrate plans")]
    assert migrate(*shlex.split(suggested)[1:], "--yes").code == 0
    assert migrate.run([given]).counts["imported"]
