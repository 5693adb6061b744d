"""Past a limit, the refusal comes before the memory is spent. benchmarks/inputs.py times them."""

import io
import os
import tracemalloc

import numpy as np
import pytest
from numpy.lib import format as npy_format

from coordinator.inputs.scenario import read_scenario
from coordinator.inputs.topology import load_topology
from node_agent.files.evidence import EvidenceFiles
from node_agent.files.wanted import Wanted
from node_agent.fusion.spaces.grid import Grid
from node_agent.limits import MIB
from tests.inputs.reading import likelihoods, refusal

MATRIX = "%%MatrixMarket matrix "
MANY = "{" + " ".join(f"n{number}" for number in range(2000)) + "}"


def cheap_refusal(read, argument):
    tracemalloc.start()
    try:
        message = refusal(read, argument)
        assert tracemalloc.get_traced_memory()[1] < 20 * MIB
    finally:
        tracemalloc.stop()
    return message


def npy_header(shape):
    file = io.BytesIO()
    npy_format.write_array_header_1_0(
        file, {"descr": "|u1", "fortran_order": False, "shape": shape}
    )
    return file.getvalue()


@pytest.mark.parametrize(
    "generator",
    ["complete:1000000", "complete:3000", "hypercube:9999", "grid:9999x9999", "geometric:99999,1"],
)
def test_generator_past_the_limits(generator):
    assert "than the limit" in cheap_refusal(load_topology, generator)


FILES = {
    "step.toml": ("[grid]\nx = [0, 20, 1e-9]\ny = [0, 1e300, 1e-300]", "use a larger step"),
    "arrays.toml": ("x = " + "[" * 100_000, "nested too deeply"),
    "keys.toml": ("a." * 100_000 + "a = 1", "nested too deeply"),
    "deep.json": ('{"nodes": ' + "[" * 100_000, "nested too deeply"),
    "deep.gml": ("graph [ " + "a [ " * 100_000, "nested more than 100 deep"),
    "deep.dot": ("graph " + "{" * 100_000, "nested more than 100 deep"),
    "deep.graphml": ("<graphml>" + "<a>" * 100_000, "nested more than 100 deep"),
    "entity.graphml": ('<!DOCTYPE g [<!ENTITY a "aaaa">]><graphml>&a;</graphml>', "DOCTYPE"),
    "product.dot": (f"graph {{ {MANY} -- {MANY} }}", "more links than the limit"),
    "nodes.mtx": (MATRIX + "array real general\n999999999 999999999", "more nodes than the limit"),
    "links.mtx": (MATRIX + "coordinate real general\n9 9 9999999999", "more links than the limit"),
    "name.csv": ("a,é" + " " * 100_000 + "b", "over 1000 characters"),
}


@pytest.mark.parametrize("name", FILES)
def test_small_file_that_asks_for_much(write, name):
    text, cause = FILES[name]
    read = read_scenario if name.endswith(".toml") else load_topology
    assert cause in cheap_refusal(read, write(name, text))


@pytest.mark.parametrize("read", [load_topology, likelihoods, read_scenario])
def test_huge_file_or_pipe_is_not_read(write, tmp_path, read):
    os.truncate(huge := write("huge.csv", ""), 2048 * MIB)
    assert "larger than the limit" in cheap_refusal(read, huge)
    os.mkfifo(tmp_path / "pipe.csv")
    assert "not a regular file" in refusal(read, tmp_path / "pipe.csv")


@pytest.mark.parametrize(
    ("shape", "size", "cause"),
    [
        ((10**6, 10**6), 0, "too short for its shape"),
        ((10**8,), 10**8, "10,000,000 hypotheses"),
        ((10**8, 1), 10**8, "more epochs than the limit"),
    ],
)
def test_array_past_the_limits(write, tmp_path, shape, size, cause):
    os.truncate(write("a.npy", npy_header(shape)), len(npy_header(shape)) + size)
    assert cause in cheap_refusal(likelihoods, tmp_path)


def test_pickle_is_never_loaded(tmp_path):
    class Trace:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "loaded"),)

    np.save(tmp_path / "a.npy", np.array([Trace()]), allow_pickle=True)
    assert "real numbers, not object" in refusal(likelihoods, tmp_path)
    assert not (tmp_path / "loaded").exists()


def test_table_with_too_many_columns_is_not_split(write):
    assert "more columns than the limit" in refusal(likelihoods, write("t.csv", "h," * 10_000_009))


def test_four_million_hypotheses(tmp_path):
    values = -np.arange(4_000_000.0)
    np.save(tmp_path / "a.npy", values)
    sources, hypotheses = EvidenceFiles(tmp_path).read(Wanted(["a"], others_are_errors=True))
    assert np.array_equal(sources["a"].log_likelihood(0), values)
    assert hypotheses.count == Grid((1, 2000, 1), (1, 2000, 1)).count == 4_000_000
