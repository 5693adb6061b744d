"""A damaged file gives a result or an InputError that names it, and nothing else."""

import io
import random

import numpy as np
import pytest

from coordinator.inputs.scenario import read_scenario
from node_agent.errors import InputError
from tests.inputs.reading import likelihoods, links
from tests.inputs.test_scenarios import WHOLE
from tests.inputs.test_tables import KINDS

TRIALS = 250
PIECES = [
    *(bytes([byte]) for byte in b"\"'[]{}<>,;:=#%&\\/-.~ \t\n\r\x000\x81\xff"),
    *(b"9" * 5000, b"1e999", b"nan", b"null", b"--", b"\xef\xbb\xbf", b"\\ud800", b"sep=", b"[]"),
    *("²".encode(), "٣".encode(), b"&#" + b"9" * 5000 + b";"),
]


def npy():
    file = io.BytesIO()
    np.save(file, -np.ones((2, 3)))
    return file.getvalue()


TOPOLOGIES = {
    "bare.txt": "Title\na b 1\nb c 2 # uplink\nc d 3\n",
    "g.dot": 'strict graph G { a [label="A", pos="1,2"]; a:n -- {b c} -- subgraph s {d} [x=<y>] }',
    "g.gml": 'graph [ node [ id 0 label "A&amp;" x 1 y 2 ] node [ id 1 ] '
    "edge [ source 0 target 1 ] ]",
    "g.graphml": '<?xml version="1.0" encoding="utf-8"?><graphml><key id="k" attr.name="label"/>'
    '<graph><node id="a"><data key="k">A</data></node><edge source="a" target="a"/></graph>'
    "</graphml>",
    "g.json": '{"nodes": [{"id": 0, "pos": [1, 2]}, {"id": [1]}, "c"], '
    '"links": [{"source": 0, "target": [1]}, [0, "c"]]}',
    "sparse.mtx": "%%MatrixMarket matrix coordinate real general\n3 3 2\n1 2 1\n3 2 0.5\n",
    "dense.mtx": "%%MatrixMarket matrix array real symmetric\n2 2\n0\n1\n0\n",
}
SAMPLES = {
    **{f"{kind}.csv": (text.encode(), read) for kind, (text, read, _) in KINDS.items()},
    **{name: (text.encode(), links) for name, text in TOPOLOGIES.items()},
    "scenario.toml": (WHOLE.encode(), read_scenario),
    "a.npy": (npy(), lambda path: likelihoods(path, ["a"])),
}


def damaged(data, rng):
    for _ in range(rng.randint(1, 3)):
        start, other = rng.randrange(len(data) + 1), rng.randrange(len(data) + 1)
        stop = start + rng.choice([0, 0, 1, 1, 4, 20, len(data)])
        piece = rng.choice([b"", rng.choice(PIECES), rng.choice(PIECES), data[other : other + 20]])
        data = data[:start] + piece + data[stop:]
    return data


@pytest.mark.parametrize("name", SAMPLES)
def test_damaged_file_is_read_or_refused_by_name(write, name):
    data, read = SAMPLES[name]
    assert read(write(name, data)) is not None
    for seed in range(TRIALS):
        path = write(name, damaged(data, random.Random(seed)))
        try:
            read(path)
        except InputError as error:
            assert name in str(error) and str(error).isprintable(), f"seed {seed}"
        except Exception as error:
            error.add_note(f"seed {seed}: {path.read_bytes()[:500]!r}")
            raise
