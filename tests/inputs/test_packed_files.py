"""Workbooks and compressed files give the values of the plain file, within the same limits."""

import bz2
import gzip
import io
import lzma
import subprocess
import sys
import zipfile
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

from node_agent.files.compressed import unpacked_name
from node_agent.files.text import read_text
from node_agent.limits import MIB
from tests.inputs.reading import likelihoods, refusal
from tests.inputs.test_limits import cheap_refusal
from tests.inputs.test_tables import KINDS

SHEET = "xl/worksheets/sheet1.xml"
ROWS = [["node", "h", "i"], ["a", -1, -2.5]]
VALUES = {"a": {0: {"h": -1, "i": -2.5}}}


def workbook(**sheets):
    book, file = openpyxl.Workbook(write_only=True), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def with_sheet_changed(change):
    original, file = zipfile.ZipFile(io.BytesIO(workbook(only=ROWS))), io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name in original.namelist():
            data = original.read(name)
            archive.writestr(name, change(data) if name == SHEET else data)
    return file.getvalue()


@pytest.mark.parametrize("suffix", [".xlsx", ".csv.gz", ".csv.bz2", ".csv.xz"])
@pytest.mark.parametrize("kind", KINDS)
def test_table_that_pandas_packed_gives_the_values_of_the_plain_file(tmp_path, kind, suffix):
    text, read, expected = KINDS[kind]
    frame, path = pd.read_csv(io.StringIO(text)), tmp_path / f"table{suffix}"
    (frame.to_excel if suffix == ".xlsx" else frame.to_csv)(path, index=False)
    assert read(path) == expected


def test_folder_holds_packed_tables(write, tmp_path):
    write("a.xlsx", workbook(only=ROWS))
    write("b.csv.gz", gzip.compress(b"node,h,i\nb,-3,-4\n"))
    assert likelihoods(tmp_path) == VALUES | {"b": {0: {"h": -3, "i": -4}}}


def test_suffix_of_what_a_compressed_file_holds():
    names = [unpacked_name(Path(name)).name for name in ("links.gml.GZ", "a.b.csv", "c.gz")]
    assert names == ["links.gml", "a.b.csv", "c"]


def test_first_sheet_with_data_is_read_and_the_next_is_named(write, said):
    assert likelihoods(write("t.xlsx", workbook(blank=[], run=ROWS, old=ROWS))) == VALUES
    assert "only the sheet 'run' is read, and not 'old'" in said.text


def test_line_of_an_error_is_the_row_of_the_sheet(write):
    rows = [["Two\nlines"], [], *ROWS, ["b", -1, "1x"]]
    assert "t.xlsx, line 5: under 'i'" in refusal(likelihoods, write("t.xlsx", workbook(s=rows)))


@pytest.mark.parametrize("module", [gzip, bz2, lzma])
def test_compressed_file_that_is_cut_short_is_refused(write, module):
    path = write("t.csv.gz", module.compress(b"node,h\na,-1\n" * 50)[:-9])
    assert "damaged or cut short" in refusal(likelihoods, path)


def test_compressed_file_past_the_limit_is_not_kept_in_memory(write):
    path = write("t.csv.gz", gzip.compress(bytes(MIB)) * 60)
    assert "larger than the limit of 50 MiB" in cheap_refusal(
        lambda p: read_text(p, 50 * MIB), path
    )


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda xml: xml + b" " * 8 * MIB, "200 times its size"),
        (lambda xml: b'<!DOCTYPE w [<!ENTITY a "aaaa">]>' + xml, "DOCTYPE"),
        (lambda xml: xml[:-40], "or is damaged"),
    ],
    ids=["padded", "entity", "cut"],
)
def test_small_workbook_that_asks_for_much(write, change, cause):
    assert cause in cheap_refusal(likelihoods, write("t.xlsx", with_sheet_changed(change)))


def test_row_far_below_the_others_is_refused(write):
    data = with_sheet_changed(lambda xml: xml.replace(b'<row r="2"', b'<row r="99999999999"'))
    assert "limit of 1,048,576 rows" in refusal(likelihoods, write("t.xlsx", data))


def test_reading_a_plain_table_does_not_load_the_workbook_library():
    code = "import sys, node_agent.files.evidence; sys.exit('openpyxl' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
