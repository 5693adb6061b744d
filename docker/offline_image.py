"""Build the image where no image can be pulled: the same Dockerfile, on a base made here.

The base is this host's own release, from debootstrap, plus wheels that this host's pip downloads.
So the host's mirrors and certificates do all the fetching, none of its settings or passwords gets
into an image, and the builds themselves need no network. Each step is skipped when up to date.
"""

import argparse
import os
import platform
import shutil
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
SYSTEM = "beliefmesh-system"
BASE = "beliefmesh-base"
PYTHON_MIN = (3, 11)

BASE_DOCKERFILE = f"""\
FROM {SYSTEM}
COPY wheels /opt/wheels
ENV PIP_NO_INDEX=1 PIP_FIND_LINKS=/opt/wheels PIP_DISABLE_PIP_VERSION_CHECK=1
"""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fresh", action="store_true", help="make the base again, with updates")
    fresh = parser.parse_args().fresh
    os.umask(0o022)  # the files made here are for the image's own user to read
    if not shutil.which("docker") or output("docker", "info", check=False) is None:
        sys.exit("error: this needs Docker, and a daemon that this user may talk to")
    pyproject = tomllib.loads((ROOT / "pyproject.toml").read_text())
    project = pyproject["project"]
    requirements = sorted(project["dependencies"] + pyproject["build-system"]["requires"])

    if fresh or inspect(SYSTEM, "{{.Id}}") is None:
        make_system()
    contents = " ".join([str(inspect(SYSTEM, "{{.Id}}")), *requirements])
    if inspect(BASE, "{{.Config.Labels.contents}}") != contents:
        make_base(requirements, contents)
    image = f"{project['name']}:{project['version']}"
    build(image, ROOT, f"--build-arg=BELIEFMESH_BASE={BASE}")
    print(f"{image} is ready for `docker compose up`")


def make_system() -> None:
    if os.geteuid() != 0 or not shutil.which("debootstrap"):
        sys.exit("error: the first build needs root, on Debian or Ubuntu with debootstrap")
    release = platform.freedesktop_os_release()
    suite = release["VERSION_CODENAME"]
    options = ["--variant=minbase", "--include=python3-venv"]
    if release["ID"] == "ubuntu":
        options.append("--components=main,universe")
    mirror = apt_mirror(suite)
    print(f"making {SYSTEM} from {suite} with debootstrap", flush=True)
    # Not in /tmp, where device files are often forbidden.
    with tempfile.TemporaryDirectory(prefix="beliefmesh-", dir="/var/tmp") as scratch:
        tree, archive = Path(scratch, "tree"), Path(scratch, "tree.tar")
        output("debootstrap", *options, suite, tree, mirror, env=os.environ | apt_proxies())
        for unwanted in ("var/cache/apt", "var/lib/apt/lists", "usr/share/man", "usr/share/locale"):
            shutil.rmtree(tree / unwanted, ignore_errors=True)
        for of_this_host in ("etc/apt/sources.list", "etc/resolv.conf", "etc/hostname"):
            (tree / of_this_host).unlink(missing_ok=True)
        logs = ["--exclude=./var/log/bootstrap.log"]  # it names the mirror
        output("tar", "--create", "--one-file-system", *logs, "--file", archive, "-C", tree, ".")
        path = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"
        output("docker", "import", f"--change=ENV PATH={path} LANG=C.UTF-8", archive, SYSTEM)


def apt_mirror(suite: str) -> str:
    wanted = [f"Release: {suite}", "Component: main", "Created-By: Packages"]
    mirrors = output(
        "apt-get", "indextargets", "--no-release-info", "--format=$(REPO_URI)", *wanted
    )
    for mirror in (mirrors or "").split():
        if mirror.startswith(("http:", "https:", "file:")):
            return mirror
    sys.exit(f"error: apt has no http, https or file source for {suite} main")


def apt_proxies() -> dict[str, str]:
    """debootstrap fetches with wget, which does not read apt's configuration."""
    found = {
        f"{scheme}_proxy": output("apt-config", "dump", "--format=%v", f"Acquire::{scheme}::Proxy")
        for scheme in ("http", "https")
    }
    return {name: proxy for name, proxy in found.items() if proxy and "://" in proxy}


def make_base(requirements: list[str], contents: str) -> None:
    ask = "import platform; print(platform.python_version())"
    version = str(output("docker", "run", "--rm", "--network=none", SYSTEM, "python3", "-c", ask))
    if tuple(map(int, version.split(".")[:2])) < PYTHON_MIN:
        sys.exit(f"error: this release has Python {version}, which is too old for beliefmesh")
    print(f"making {BASE} with wheels for Python {version}", flush=True)
    with tempfile.TemporaryDirectory(prefix="beliefmesh-") as scratch:
        options = [f"--python-version={version}", "--only-binary=:all:", f"--dest={scratch}/wheels"]
        output(sys.executable, "-m", "pip", "download", *options, *requirements)
        Path(scratch, "Dockerfile").write_text(BASE_DOCKERFILE)
        build(BASE, Path(scratch), f"--label=contents={contents}")


def build(image: str, context: Path, option: str) -> None:
    print(f"building {image}", flush=True)
    output("docker", "build", "--network=none", "--force-rm", f"--tag={image}", option, context)


def inspect(image: str, template: str) -> str | None:
    return output("docker", "image", "inspect", f"--format={template}", image, check=False)


def output(
    *command: str | Path, check: bool = True, env: dict[str, str] | None = None
) -> str | None:
    """What the command printed. If it fails, so does this script, or without `check` it is None."""
    done = subprocess.run(command, capture_output=True, text=True, env=env)
    if done.returncode and check:
        sys.exit(f"{done.stdout[-4000:]}{done.stderr[-4000:]}error: {command[0]} failed")
    return None if done.returncode else done.stdout.strip()


if __name__ == "__main__":
    main()
