"""Every kind of table, saved in every way, gives the values of the clean file."""

import math

import pytest

from node_agent.files.sensor_table import SensorFiles, read_sensor_rows
from node_agent.files.truth import read_truth
from node_agent.files.wanted import Wanted
from tests.inputs.reading import likelihoods, links, pairs, prior, refusal, sensor_logs

NAMES = ("Café", "b")


def read_readings(path):
    table = path.with_name("sensors.csv")
    table.write_bytes("node,x,y,z,sigma\nCafé,0,0,0,90\nb,1,1,1,90\n".encode())
    logs = sensor_logs("bearing", table, path, NAMES)
    return {name: (log.epochs.tolist(), log.readings.values.tolist()) for name, log in logs.items()}


KINDS = {
    "likelihoods": (
        "node,epoch,1st,2nd\nCafé,0,-0.25,-inf\nb,1,-1.5,-2",
        lambda path: likelihoods(path, NAMES),
        {"Café": {0: {"1st": -0.25, "2nd": -math.inf}}, "b": {1: {"1st": -1.5, "2nd": -2}}},
    ),
    "prior": ("Café,b\n0.25,1.5", prior, {"Café": 0.25, "b": 1.5}),
    "links": ("source,target\nCafé,b\nb,c", links, pairs([NAMES, "bc"])),
    "sensors": (
        "node,x,y,z,bias,sigma\nCafé,-1.5,2,3,0.25,4",
        lambda path: {
            name: row.parameters
            for name, row in read_sensor_rows(
                SensorFiles("range", path), Wanted(NAMES, True)
            ).items()
        },
        {"Café": {"x": -1.5, "y": 2, "z": 3, "bias": 0.25, "sigma": 4}},
    ),
    "readings": (
        "epoch,node,value\n1,Café,-55.5\n0,Café,7\n0,b,0.5",
        read_readings,
        {"Café": ([0, 1], [7, -55.5]), "b": ([0], [0.5])},
    ),
    "truth": (
        "epoch,x,y,z\n0,-1.5,2,1\n3,0.25,4,1",
        lambda path: read_truth(path).positions,
        {0: (-1.5, 2, 1), 3: (0.25, 4, 1)},
    ),
}


def each_row(change):
    return lambda text: "\n".join(",".join(change(row.split(","))) for row in text.split("\n"))


def capitals(text):
    for word in ("node", "epoch", "source", "target", "value", "sigma", "x,y"):
        text = text.replace(word, word.upper())
    return text


SAVINGS = {
    "clean": str,
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16 with tabs": lambda text: text.replace(",", "\t").encode("utf-16"),
    "utf-16 with no mark": lambda text: text.encode("utf-16-be"),
    "windows-1252": lambda text: text.encode("cp1252"),
    "separate accents": lambda text: text.replace("é", "e\u0301"),
    "crlf": lambda text: text.replace("\n", "\r\n") + "\r\n",
    "cr": lambda text: text.replace("\n", "\r"),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "sep line": lambda text: "sep=|\n" + text.replace(",", "|"),
    "aligned": lambda text: text.replace(",", "   "),
    "quoted": each_row(lambda cells: [f'"{cell}"' for cell in cells]),
    "stray spaces": each_row(lambda cells: [f" {cell}\xa0" for cell in cells]),
    "title": lambda text: "Values for each node; March\n\n" + text,
    "padded title": lambda text: "Site 4,,,,,,\n,,,,,,\n" + text,
    "empty rows": lambda text: text.replace("\n", "\n\n,,\n  \n"),
    "trailing columns": each_row(lambda cells: [*cells, "", ""]),
    "leading column": each_row(lambda cells: ["", *cells]),
    "column order": each_row(lambda cells: cells[::-1]),
    "capitals": capitals,
    "minus sign": lambda text: text.replace("-", "−"),
    "savetxt header": lambda text: "# " + text,
}


@pytest.mark.parametrize("saving", SAVINGS)
@pytest.mark.parametrize("kind", KINDS)
def test_table_gives_the_values_of_the_clean_file(write, kind, saving):
    text, read, expected = KINDS[kind]
    assert read(write("table.csv", SAVINGS[saving](text))) == expected


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        *((cell, -math.inf) for cell in ("-Inf", "-INFINITY", "−∞", "-1.#INF", "'-inf", "- inf")),
        *((cell, -1.5) for cell in ("–1.5", "-15E-1", "(1.5)", "1.5-", "-1,5", "－１．５")),
        *((cell, -1234.5) for cell in ("-1,234.5", "-1.234,5", "-1\u202f234,5", "-1'234.5")),
    ],
)
def test_spellings_of_numbers(write, cell, value):
    assert likelihoods(write("t.csv", f"node\th\na\t{cell}\n")) == {"a": {0: {"h": value}}}


@pytest.mark.parametrize(
    ("name", "page"),
    [
        ("Кухня", "cp1251"),
        ("Łódź", "cp1250"),
        ("厨房", "gbk"),
        ("台所", "cp932"),
        ("부엌", "cp949"),
    ],
)
def test_code_page_is_told_by_the_topologys_names(write, said, name, page):
    path = write("t.csv", f"node,{name}2\n{name},-1\n".encode(page))
    assert likelihoods(path, [name]) == {name: {0: {f"{name}2": -1}}}
    assert "line 1: not UTF-8" in said.text


def test_code_page_can_be_named(write, said, monkeypatch):
    monkeypatch.setenv("BELIEFMESH_ENCODING", "cp1251")
    assert prior(write("p.csv", "огонь,дым\n1,3\n".encode("cp1251"))) == {"огонь": 1, "дым": 3}
    assert not said.text


def test_stray_western_letter_in_utf8_names_the_same_node(write):
    path = write("links.csv", "a,Café\n".encode() + "Café,b\n".encode("cp1252"))
    assert links(path) == pairs([("a", "Café"), ("Café", "b")])


@pytest.mark.parametrize(
    "text",
    [
        "node\nnode,h,i\na,-1,-2\n",
        "Made by,node,\nnode,h,i\na,-1,-2\n",
        ",node,h,i\n0,a,-1,-2\n",
        'node,h,i\n"a\n",-1,"-2\n"\n',
    ],
    ids=["title like a header", "metadata like a header", "pandas index", "line breaks in cells"],
)
def test_header_and_cells_are_found(write, text):
    assert likelihoods(write("t.csv", text)) == {"a": {0: {"h": -1, "i": -2}}}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('node,h\na,"-1,234"\n', "line 2: the comma in '-1,234' may mark decimals or thousands"),
        ('node,h\na,"−1,234"\n', "line 2: the comma in"),
        ("node;h\na;-1,5\nb;-1.234\n", "line 3 has a point in a number and line 2 a comma"),
        ("node,h,i\na,-1,5,-2,5\n", "line 2: 5 cells under a header of 3; decimal commas need"),
        ("node,h,i\na,-1\n", "line 2: under 'i', the value is missing"),
        ("node,h\na,1_0\n", "line 2: under 'h', '1_0' is not a number"),
        ("node,h\na,#NAME?\n", "type '-inf"),
        ("node,h,,i\na,-1,-2,-3\n", "line 2: column 3 has a value, but no heading"),
        ('node,h\na,"-1\nb,-2', "line 2: a quotation mark is not closed"),
        ("nodes,h\na,-1\n", "line 1: the header has no column node; is it misspelt as 'nodes'?"),
        ("node,Node,h\na,a,-1\n", "line 1: the column 'node' is repeated"),
        ("node,epoch,h\na,0.5,-1\n", "line 2: the epoch '0.5' is not a whole number"),
        ("node,h\n\x1b[1ma,-1\n", "line 2: the name '\\x1b[1ma' holds a control character"),
        ("PK\x03\x04", "no .xlsx workbook, or is damaged"),
        ("", "the file is empty"),
    ],
)
def test_ambiguous_or_broken_table_is_refused_with_file_line_and_cause(write, text, cause):
    message = refusal(likelihoods, write("t.csv", text))
    assert "t.csv" in message and cause in message
