import pytest

from coordinator.inputs.topology import load_topology
from tests.inputs.reading import links, pairs, refusal


@pytest.mark.parametrize(
    "text",
    [
        "a,b\nb,c",
        "a b\n  b \t c\n",
        "a;b;\n\nb;c;\n",
        "# made today\n% by me\na b # uplink\nb c\n",
        "a b {}\nb c {'weight': 2, 'kind': 'radio'}\n",
        "Source,Target,Type\na,b,Undirected\nb,c,Undirected\n",
        "Our links\nlength;TO;FROM\n1,5;a;b\n2;b;c\n",
        "From_Node,To_Node\na,b\nb,c\n",
        "source target\na b\nb c\n",
        "# FromNodeId\tToNodeId\na\tb\nb\tc\n",
    ],
)
def test_plain_forms_are_read_without_a_word(write, said, text):
    assert links(write("links.csv", text)) == pairs(["ab", "bc"])
    assert not said.text


@pytest.mark.parametrize(
    ("text", "expected", "note"),
    [
        ("Our links\na,b\nb,c\n", "ab bc", "line 1 is taken for a title"),
        ("u,v\n1,2\n2,3\n", "12 23", "line 1 is taken for a title: 'u v'"),
        ("a b 0.5\nb c 2\n", "ab bc", "taken for weights"),
        ("a b 0,5\nb c 1,5\n", "ab bc", "taken for weights"),
        ("1 2 3\n2 3 1\n3 1 2\n", "12 23 31", "taken for weights"),
        ("a b\n#b c\n", "ab", "are comments, not links"),
        ("source,target\na,b\n# b,c\n", "ab", "'# b,c' are comments"),
        ("a,b\nB,c\n", "ab Bc", "'b' and 'B' are taken for different nodes"),
        ("3 2\n1 2\n1 3\n", "32 12 13", "line 1 ('3 2') is read as a link"),
        ("source,target\na,b\nsource,target\nb,c\n", "ab bc", "line 3: skipped"),
    ],
)
def test_what_is_passed_over_or_doubtful_is_named(write, said, text, expected, note):
    assert links(write("links.csv", text)) == pairs(expected.split())
    assert note in said.text


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("New York\tSan José\n", [("New York", "San José")]),
        ("hub,Room # 1\nhub,Room # 2\n", [("hub", "Room # 1"), ("hub", "Room # 2")]),
        ("source,target\n#1,#2\n", [("#1", "#2")]),
        ('"a, b",{c}\n', [("a, b", "{c}")]),
        ("a,b\n" + "1,2\n" * 30 + "2,a\n", ["ab", "12", "2a"]),
        ("a,source\nsource,target\n", [("a", "source"), ("source", "target")]),
    ],
)
def test_names_are_kept_whole(write, text, expected):
    assert links(write("links.csv", text)) == pairs(expected)


def test_unknown_header_never_joins_the_graph(write, said):
    assert "not connected" in refusal(load_topology, write("links.csv", "left,right\na,b\nb,c\n"))
    assert "line 1 ('left right') is read as a link" in said.text


def test_one_name_is_a_graph_of_one_node(write):
    assert list(load_topology(write("links.csv", "alone\n"))) == ["alone"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a,b\nb,c\nc", "line 3: the link from 'c' has no other end"),
        ("a,\na,b\n", "line 1: the link from 'a' has no other end"),
        ("1\n2\n3\n", "line 1: the link from '1' has no other end"),
        ("source,target\n,a\n,b\n", "line 2: the link from 'a' has no other end"),
        ("a,b,c\nb,c,d\n", "line 1: which two"),
        ("0 1 2\n1 2\n", "line 2: which two"),
        ("Links from a to b\na b\n", "line 1: which two"),
        ('a,b\nb,"c\nc,d', "line 2: a quotation mark is not closed"),
        ('source,target\na,"b\nb,c\nc,"d\n', "line 2: a quotation mark is not closed"),
        ("source,target\n", "there is no node"),
    ],
)
def test_list_that_could_be_another_graph_is_refused(write, text, cause):
    assert cause in refusal(links, write("links.csv", text))
