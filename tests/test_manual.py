"""The docs, the docstrings and `--help` say what the code does."""

import doctest
import importlib
import re
import subprocess
import sys
from pathlib import Path

import pytest

import beliefmesh as package
from coordinator.settings import OPTIONS
from coordinator.supervision import members
from node_agent.protocol import phases
from tests.commands import beliefmesh, result_in
from tests.conftest import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
COMMANDS = re.findall(
    r"^\| `(\w+)", (ROOT / "docs/commands.md").read_text().split("\n## ")[0], re.M
)


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.S)


@pytest.mark.parametrize(("place", "table"), [(0, phases.TRANSITIONS), (1, members.TRANSITIONS)])
def test_a_state_diagram_is_its_table(place, table):
    diagram = blocks("docs/architecture.md", "mermaid")[place]
    drawn = {
        (start, event, end)
        for start, end, events in re.findall(r"(\w+) --> (\w+): (.+)", diagram)
        for event in events.split(", ")
    }
    assert drawn == {
        (start.name, event.value, end.name)
        for start, row in table.items()
        for event, end in row.items()
    }


def test_every_option_and_public_name_is_documented():
    commands, reference = (
        (ROOT / f"docs/{page}.md").read_text() for page in ("commands", "python")
    )
    assert [each.key for each in OPTIONS.values() if f"`--{each.key}" not in commands] == []
    assert [name for name in package.__all__ if f"`{name}" not in reference] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def modules_with_examples():
    """Name each module whose source has an example that is not marked to be skipped."""
    prompt = re.compile(r"^ *>>> (?!.*doctest: \+SKIP)", re.M)
    return sorted(
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
        for folder in ("beliefmesh", "coordinator", "node_agent", "topologies")
        for path in (ROOT / folder).rglob("*.py")
        if prompt.search(path.read_text())
    )


def test_some_docstrings_have_examples():
    assert modules_with_examples()


@pytest.mark.parametrize("module", modules_with_examples())
def test_the_examples_in_docstrings(module):
    results = doctest.testmod(importlib.import_module(module))
    assert results.attempted > 0
    assert results.failed == 0


@pytest.mark.parametrize("command", COMMANDS)
def test_help_describes_a_command_in_whole_sentences(command):
    listing = " ".join(re.sub("[│|]", " ", beliefmesh("--help").stdout).split())
    assert f" {command} " in listing and "... " not in listing.partition("Commands")[2]
    assert f"Usage: beliefmesh {command}" in beliefmesh(command, "--help").stdout


def test_the_readmes_examples(tmp_path):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    script = "".join(block for block in blocks("README.md", "sh") if "make " not in block)
    on_path = f'PATH="{Path(sys.executable).parent}:$PATH"\n'
    options = {"cwd": tmp_path, "check": True, "stdout": subprocess.PIPE, "text": True}
    said = subprocess.run(["sh", "-ec", on_path + script], **options).stdout
    assert "0.768525" in said  # 1 / (1 + exp(-1.2))
    assert result_in(tmp_path / "out")["complete"]
    (program,) = blocks("README.md", "python")
    assert "0.76852" in subprocess.run([sys.executable, "-c", program], **options).stdout


def test_the_readme_shows_what_the_demo_prints(tmp_path):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    recipe = re.search(r"^demo:.*\n\t\S+/beliefmesh (.*)", (ROOT / "Makefile").read_text(), re.M)
    printed = beliefmesh(*recipe[1].split(), cwd=tmp_path).stdout.splitlines()
    (block,) = blocks("README.md", "text")
    shown = [line for line in block.splitlines() if line]
    assert len(shown) >= 3
    assert [line for line in printed if line in shown] == shown


def test_the_gaussian_guides_example():
    (program,) = blocks("docs/gaussian.md", "python")
    exec(program, names := {})
    assert names["result"].mean == pytest.approx([1 / 1.0001, 2 / 1.0001], abs=1e-6)
