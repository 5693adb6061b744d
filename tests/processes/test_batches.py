"""`fuse` with a row for each sample, on real processes, against the centralized posteriors."""

import pickle

import numpy as np
import pandas as pd
import pytest

from beliefmesh import ContradictoryEvidence, fuse
from tests import oracle
from tests.commands import beliefmesh
from tests.inputs.reading import refusal
from tests.test_manual import blocks

CLASSES = ["cat", "dog", "fox"]


def batches(nodes, samples, seed=0):
    return dict(enumerate(np.random.default_rng(seed).standard_normal((nodes, samples, 3))))


def assert_exact(result, rows_of_sample, prior=None):
    for sample, rows in rows_of_sample.items():
        expected = oracle.posterior(rows, prior)
        for beliefs in (result.posterior, *result.beliefs.values()):
            assert oracle.distance(beliefs[sample], expected) <= result.error_bounds[sample]
    assert np.nanmax(result.error_bounds) == result.error_bound <= 1e-9


@pytest.mark.parametrize("method", ["urw", "auto"])
def test_each_sample_gets_its_own_posterior(method):
    given = batches(4, 200)
    result = fuse("ring:5", given | {4: None}, [5, 1, 1], method)
    assert result.posterior.shape == result.beliefs[4].shape == (200, 3)
    assert_exact(result, dict(enumerate(np.stack(list(given.values()), axis=1))), [5, 1, 1])
    assert (result.samples, result.hypotheses) == (None, None)


def test_dataframes_go_by_label_and_index_and_a_masked_row_is_unseen():
    given, index = batches(3, 6), list("uvwxyz")
    first, second = (pd.DataFrame(given[node], index, CLASSES) for node in (0, 1))
    third = np.ma.array(given[2])
    third[[0, 5]] = np.ma.masked
    result = fuse("path:3", {0: first, 1: second.iloc[::-1, [2, 0, 1]], 2: third})
    assert (result.samples, result.hypotheses) == (index, CLASSES)
    seen_by = {sample: [0, 1] if sample in (0, 5) else [0, 1, 2] for sample in range(6)}
    assert_exact(result, {s: [given[node][s] for node in nodes] for s, nodes in seen_by.items()})


def test_contradictory_samples_are_counted_and_spoil_no_other(tmp_path):
    given = batches(2, 10)
    given[0][[2, 3, 7], :2] = given[1][[2, 3, 7], 2] = -np.inf
    with pytest.raises(
        ContradictoryEvidence, match=r"3 of the 10 samples.* row 2.*floor"
    ) as caught:
        fuse("path:2", given)
    error = pickle.loads(pickle.dumps(caught.value))
    assert (error.count, str(error)) == (3, str(caught.value))
    assert np.flatnonzero(np.isnan(error.result.posterior).all(axis=1)).tolist() == [2, 3, 7]
    assert_exact(error.result, {s: [given[0][s], given[1][s]] for s in (0, 1, 4, 5, 6, 8, 9)})

    for node, rows in given.items():
        np.save(tmp_path / f"{node}.npy", rows)
    said = beliefmesh("run", "--topology", "path:2", "--log-likelihoods", tmp_path, status=2).stderr
    assert "epoch 2, the first of 3 such epochs among 10" in said and "floor" in said


ZEROS = np.zeros((2, 3))
FRAME = pd.DataFrame(ZEROS, ["u", "v"], CLASSES)
UNSEEN = np.ma.array(ZEROS, mask=[[False] * 3, [True] * 3])


@pytest.mark.parametrize(
    ("first", "second", "cause"),
    [
        (ZEROS, ZEROS[0], "every node has a row for each sample"),
        (ZEROS, ZEROS.T, "node 1 has shape (3, 2)"),
        (ZEROS[:, :1], None, "has shape (2, 1), but must be one row"),
        (ZEROS[:0], None, "has shape (0, 3)"),
        (ZEROS, [[0, 0, 0], [0, np.nan, 0]], "row 1 of the log-likelihood of node 1 is NaN"),
        (FRAME, FRAME.reset_index(drop=True), "another index"),
        (FRAME, FRAME.set_axis(["u", "u"]), "another index"),
        (FRAME, FRAME.rename(columns={"fox": "wolf"}), "other labels"),
        (FRAME.assign(fox="text"), None, "must hold real numbers"),
        (UNSEEN, UNSEEN, "no node has a log-likelihood in row 1"),
        (np.zeros((100_001, 2)), None, "over the limit of 100,000 samples"),
    ],
)
def test_a_batch_that_cannot_be_used_is_refused(first, second, cause):
    assert cause in refusal(fuse, "path:2", {0: first, 1: second})


def test_the_guides_example_gains_from_dividing_the_shares_out():
    (program,) = blocks("docs/classifiers.md", "python")
    exec(program, names := {})
    undivided = sum(rows + np.log(names["shares"]) for rows in names["evidence"].values())
    truth = names["classes"][names["test"]]
    assert names["accuracy"] > 0.9 > 0.85 > np.mean(undivided.argmax(axis=1) == truth)
