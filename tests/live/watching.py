"""Feeding a live run, and watching what comes of it. Nothing here depends on being quick."""

import json
import threading
import time
import urllib.error
import urllib.request
from contextlib import contextmanager, suppress

from tests.commands import wait_until

SCENARIO = (
    "topology = '{topology}'\nperiod = {period}\nhypotheses = ['fire', 'clear']\nlog-likelihoods "
    "= '{source}'\n"
)
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def scenario(folder, topology="ring:3", source="-", period=0.1, more=""):
    text = SCENARIO.format(topology=topology, source=source, period=period) + more
    (folder / "scenario.toml").write_text(text)
    return folder


@contextmanager
def repeating(action, every_s=0.02):
    stopped = threading.Event()

    def repeat():
        while not stopped.wait(every_s):
            with suppress(OSError, ValueError):  # its reader has ended
                action()

    thread = threading.Thread(target=repeat)
    thread.start()
    try:
        yield
    finally:
        stopped.set()
        thread.join()


def say(process, *lines):
    process.popen.stdin.write("".join(f"{line}\n" for line in lines).encode())
    process.popen.stdin.flush()


def entries_in(text):
    return [json.loads(line) for line in text.split("\n")[:-1]]


def next_entry(process, condition=bool):
    """The first that `--follow` prints from now on, and that meets the condition."""
    seen = len(entries_in(process.stdout))

    def found():
        assert process.popen.poll() is None, process.stderr
        time.sleep(0.03)
        return next(filter(condition, entries_in(process.stdout)[seen:]), None)

    return wait_until(found, "an entry")


def fetch(url, **options):
    """The status, the text and the headers."""
    try:
        reply = _DIRECT.open(urllib.request.Request(url, **options), timeout=60)
    except urllib.error.HTTPError as error:
        reply = error
    with reply:
        return reply.status, reply.read().decode(), reply.headers
