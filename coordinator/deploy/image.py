"""What the image is built from: a checkout if the project is in one, or else this installation."""

import importlib.metadata
import json
import shutil
import tomllib
from pathlib import Path

DISTRIBUTION = "beliefmesh"
_PACKAGES = ("beliefmesh", "coordinator", "node_agent", "topologies")
_DOCKERFILE = Path(__file__).with_name("Dockerfile")

_PYPROJECT = """\
[build-system]
requires = ["setuptools>=77"]
build-backend = "setuptools.build_meta"

[project]
name = "{name}"
version = "{version}"
dependencies = {dependencies}
scripts = {{ {name} = "beliefmesh.cli:main" }}

[tool.setuptools]
packages.find = {{}}
package-data = {{ "*" = ["*"] }}
"""


def tag() -> str:
    """One image serves every project of a version."""
    return f"{DISTRIBUTION}:{importlib.metadata.version(DISTRIBUTION)}"


def is_source_tree(folder: Path) -> bool:
    try:
        project = tomllib.loads((folder / "pyproject.toml").read_text("utf-8"))["project"]
        return bool(project["name"] == DISTRIBUTION)
    except (OSError, ValueError, LookupError, TypeError):
        return False


def write_dockerfile(folder: Path) -> None:
    shutil.copyfile(_DOCKERFILE, folder / _DOCKERFILE.name)


def write_context(folder: Path) -> None:
    """The very code that is running, so that the build needs no published release."""
    installed = Path(__file__).parents[2]
    for package in _PACKAGES:
        for source in (installed / package).rglob("*"):
            if source.is_file() and source.parent.name != "__pycache__":
                copy = folder / source.relative_to(installed)
                copy.parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(source, copy)
    own = importlib.metadata.distribution(DISTRIBUTION)
    needed = [each for each in own.requires or () if "extra ==" not in each]
    text = _PYPROJECT.format(
        name=DISTRIBUTION, version=own.version, dependencies=json.dumps(needed)
    )
    (folder / "pyproject.toml").write_text(text, "utf-8")
    write_dockerfile(folder)
