"""Running the command line as a user does."""

import json
import subprocess
import sys
import time

import numpy as np

BELIEFMESH = [sys.executable, "-m", "coordinator"]


def beliefmesh(*arguments, status=0, **options):
    """Run a command to its end, and check its exit status."""
    command = [*BELIEFMESH, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=170, **options)
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr, done.stderr
    return done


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


def wait_until(condition, what, within_s=60):
    deadline_s = time.monotonic() + within_s
    while not (value := condition()):
        assert time.monotonic() < deadline_s, f"waited in vain for {what}"
        time.sleep(0.02)
    return value
