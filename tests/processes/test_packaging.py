"""An installed package runs the main job from a folder outside the checkout."""

import os
import re
import shutil
import subprocess
import sys
import sysconfig

import pytest

from tests import oracle
from tests.commands import result_in
from tests.conftest import ROOT
from tests.needs import need


def call(*command, **options):
    options["env"] = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr


def install_into(home, *arguments):
    """A new environment. Returns its folder of packages."""
    call(sys.executable, "-m", "venv", "--without-pip", home)
    call(sys.executable, "-m", "pip", "--python", home / "bin/python", "install", *arguments)
    return next(home.glob("lib/*/site-packages"))


@pytest.mark.parametrize("kind", ["wheel", "git"])
def test_an_installed_package_runs_the_main_job(kind, tmp_path):
    need(shutil.which("git") and (ROOT / ".git").exists(), "this is not a git checkout")
    package = f"git+file://{ROOT}"
    if kind == "wheel":
        call("git", "clone", ROOT, tmp_path / "clone")
        call(sys.executable, "-m", "pip", "wheel", "--no-deps", tmp_path / "clone", cwd=tmp_path)
        (package,) = tmp_path.glob("*.whl")
        shutil.rmtree(tmp_path / "clone")
    home = tmp_path / "venv"
    packages = install_into(home, "--no-deps", package)

    # This lends it the dependencies, but not the hook by which the checkout is importable.
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    work = shutil.copytree(ROOT / "examples/building", tmp_path / "work")

    call(home / "bin/beliefmesh", "run", "scenario.toml", "--out", "out", cwd=work)

    rows, (prior,) = (oracle.rows_of(work / name) for name in ("log-likelihoods.csv", "prior.csv"))
    values = [[float(row[label]) for label in prior] for row in rows]
    expected = dict(
        zip(prior, oracle.posterior(values, [*map(float, prior.values())]), strict=True)
    )
    top = {
        each["hypothesis"]: each["probability"]
        for each in result_in(work / "out")["epochs"][0]["top"]
    }
    assert top == pytest.approx(expected, abs=1e-9)
    assert (work / "out/report.html").stat().st_size > 5000


def test_a_node_runs_with_only_the_libraries_that_the_guide_names(coordinate, write, tmp_path):
    (wanted,) = re.findall(r"pip install (numpy.*)", (ROOT / "docs/hosts.md").read_text())
    home = tmp_path / "venv"
    packages = install_into(home, "--no-compile", *wanted.split())
    assert not {"scipy", "matplotlib", "networkx"} & {path.name for path in packages.iterdir()}
    (packages / "checkout.pth").write_text(str(ROOT))
    table, hub = write("own.csv", "node,fire,clear\n0,-1,-2\n"), coordinate("path:1")
    options = ["--coordinator", hub.address, "--log-likelihoods", table]
    call(home / "bin/python", "-m", "beliefmesh", "node", "0", *options, cwd=tmp_path)
    assert "0.731059" in hub.ends().stdout
