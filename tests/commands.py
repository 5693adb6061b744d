"""Running the command line as a user does."""

import json
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

BELIEFMESH = [sys.executable, "-m", "beliefmesh"]


# Importing takes most commands longer than their work, so they are forked with that done.
_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload(
    ["tests.commands", "beliefmesh.cli.app", "coordinator.session", "coordinator.report.page"]
)
_WAIT_S = 400


def beliefmesh(*arguments, status=0, **options):
    """Run a command to its end in a process of its own, and check its exit status."""
    arguments = list(map(str, arguments))
    if options.keys() <= {"cwd"}:
        done = _run_forked(arguments, options.get("cwd", Path.cwd()))
    else:
        command = [*BELIEFMESH, *arguments]
        done = subprocess.run(command, capture_output=True, text=True, timeout=_WAIT_S, **options)
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr, done.stderr
    return done


def _run_forked(arguments, cwd):
    with tempfile.TemporaryDirectory() as folder:
        streams = Path(folder, "stdout"), Path(folder, "stderr")
        umask = os.umask(0)
        os.umask(umask)
        process = _FORKS.Process(
            target=_main, args=(arguments, cwd, umask, dict(os.environ), streams)
        )
        process.start()
        try:
            process.join(_WAIT_S)
        finally:
            process.kill()
            process.join()
        return subprocess.CompletedProcess(
            arguments, process.exitcode, *map(Path.read_text, streams)
        )


def _main(arguments, cwd, umask, environment, streams):
    from beliefmesh.cli import main

    for descriptor, path in enumerate(streams, 1):
        os.dup2(os.open(path, os.O_WRONLY | os.O_CREAT), descriptor)
    os.chdir(cwd)
    os.umask(umask)
    os.environ.update(environment)
    sys.argv = ["beliefmesh", *arguments]
    main()


def strict_json(text):
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    return json.loads(text, parse_constant=refuse)


def result_in(folder):
    return strict_json((folder / "result.json").read_text())


def write_arrays(folder, log_likelihoods):
    """A folder with NAME.npy for each node of a dict, or for each row of an array."""
    folder.mkdir(parents=True, exist_ok=True)
    named = (
        log_likelihoods if isinstance(log_likelihoods, dict) else dict(enumerate(log_likelihoods))
    )
    for name, values in named.items():
        np.save(folder / f"{name}.npy", np.asarray(values, dtype=float))
    return folder


def wait_until(condition, what, within_s=120):
    deadline_s = time.monotonic() + within_s
    while not (value := condition()):
        assert time.monotonic() < deadline_s, f"waited in vain for {what}"
        time.sleep(0.02)
    return value
