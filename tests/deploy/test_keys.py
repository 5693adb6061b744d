import shutil
import stat

import pytest
import zmq
import zmq.auth

from coordinator.deploy.key_folders import issue_keys
from coordinator.network.keys import MeshKeys
from node_agent.errors import InputError
from tests.commands import beliefmesh
from tests.deploy.cases import ODD_NAMES, contents


def test_each_host_gets_one_private_secret_that_zmq_auth_reads(tmp_path):
    beliefmesh("keys", "--topology", "ring:3", "--out", tmp_path, umask=0)
    folders = [tmp_path / "coordinator", *(tmp_path / "nodes" / name for name in "012")]
    publics = []
    for folder in folders:
        (path,) = folder.rglob("*.key_secret")
        assert stat.S_IMODE(path.stat().st_mode) == 0o600
        public, secret = zmq.auth.load_certificate(path)
        assert zmq.curve_public(secret) == public
        assert [name for name, text in contents(tmp_path).items() if secret in text] == [
            path.relative_to(tmp_path).as_posix()
        ]
        publics.append(public)
    assert set(zmq.auth.load_certificates(folders[0] / "nodes")) == set(publics[1:])
    assert len(set(publics)) == 4
    for folder in folders[1:]:
        assert zmq.auth.load_certificate(folder / "coordinator.key") == (publics[0], None)


def test_a_node_is_added_without_changing_any_file(tmp_path):
    issue_keys(tmp_path, ["a", "b"])
    before = contents(tmp_path)
    assert issue_keys(tmp_path, ["a", "b", "c"]) == ["c"]
    after = contents(tmp_path)
    assert before.items() <= after.items()
    assert after.keys() - before.keys() == {
        "coordinator/nodes/c.key",
        "nodes/c/c.key_secret",
        "nodes/c/coordinator.key",
    }


def test_a_node_whose_folder_has_moved_to_its_host_keeps_its_key(tmp_path):
    issue_keys(tmp_path, ["a", "b"])
    shutil.rmtree(tmp_path / "nodes" / "a")
    before = contents(tmp_path)
    assert issue_keys(tmp_path, ["a", "b"]) == []
    assert contents(tmp_path) == before


def test_an_interrupted_call_is_completed(tmp_path):
    issue_keys(tmp_path, ["a"])
    before = contents(tmp_path)
    (tmp_path / "coordinator/nodes/a.key").unlink()
    (tmp_path / "nodes/a/coordinator.key").unlink()
    issue_keys(tmp_path, ["a"])
    assert contents(tmp_path) == before


def test_no_second_coordinator_key_is_made_for_existing_nodes(tmp_path):
    issue_keys(tmp_path, ["a"])
    shutil.rmtree(tmp_path / "coordinator")
    before = contents(tmp_path)
    with pytest.raises(InputError, match="bring that folder back"):
        issue_keys(tmp_path, ["a", "b"])
    assert contents(tmp_path) == before


@pytest.mark.parametrize("use", [issue_keys, MeshKeys.load])
def test_a_folder_from_another_set_is_refused(tmp_path, use):
    issue_keys(tmp_path / "ours", ["a"])
    issue_keys(tmp_path / "theirs", ["a"])
    shutil.copytree(tmp_path / "theirs/nodes", tmp_path / "ours/nodes", dirs_exist_ok=True)
    with pytest.raises(InputError, match=r"another set|same set"):
        use(tmp_path / "ours", ["a"])


def test_odd_names_stay_inside_the_folder(tmp_path):
    names = [*ODD_NAMES, "coordinator", "../../up", "é" * 150]
    issue_keys(tmp_path / "deep" / "keys", names)
    assert all(path.startswith("deep/keys/") for path in contents(tmp_path))
    keys = MeshKeys.load(tmp_path / "deep" / "keys", names)
    assert len({each.own.secret for each in keys.nodes.values()}) == len(names)


def test_an_out_that_is_a_file_gets_one_message(tmp_path):
    (tmp_path / "file").write_text("mine")
    done = beliefmesh("keys", "--topology", "ring:3", "--out", tmp_path / "file", status=2)
    assert "cannot write to" in done.stderr
