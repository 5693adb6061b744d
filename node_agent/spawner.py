"""A fork server: imports once, then forks a process for each job that comes on standard input.

Standard input is also the lifeline. When the launcher ends, however it ends, that pipe closes and
every node is killed. Standard output gets a line "NUMBER STATUS" for each node that exits.
"""

import contextlib
import gc
import logging
import os
import select
import signal
import sys
import threading
import traceback
from typing import NoReturn

from node_agent.errors import BeliefmeshError, ExitStatus
from node_agent.program import NodeJob, run_node
from node_agent.protocol import codec

_LENGTH_BYTES = 8


def framed(job: NodeJob) -> bytes:
    """A job as the spawner reads it."""
    data = codec.pack(job, NodeJob)
    return len(data).to_bytes(_LENGTH_BYTES, "little") + data


def main() -> None:
    logging.basicConfig(format="warning: %(message)s")
    gc.freeze()  # the collector would otherwise touch, and so copy, every shared page
    # The nodes' own lifeline, in case this process is killed before it can kill them.
    lifeline, held_end = os.pipe()
    signalled, on_signal = os.pipe()
    os.set_blocking(on_signal, False)
    signal.signal(signal.SIGCHLD, lambda *_: None)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(ExitStatus.FAILED))
    signal.set_wakeup_fd(on_signal, warn_on_full_buffer=False)
    numbers: dict[int, int] = {}
    started = 0
    try:
        while True:
            ready, _, _ = select.select([0, signalled], [], [])
            if signalled in ready:
                os.read(signalled, 4096)
                _report_exits(numbers)
            if 0 in ready:
                length = int.from_bytes(_read(_LENGTH_BYTES), "little")
                numbers[_fork(_read(length), lifeline, (held_end, signalled, on_signal))] = started
                started += 1
    except (EOFError, BrokenPipeError):
        pass
    finally:
        for pid in numbers:
            os.kill(pid, signal.SIGKILL)
        for pid in numbers:
            os.waitpid(pid, 0)


def _read(size: int) -> memoryview:
    """Unbuffered, so that no node inherits the beginning of the next one's data."""
    data, filled = memoryview(bytearray(size)), 0
    while filled < size:
        if not (count := os.readv(0, [data[filled:]])):
            raise EOFError
        filled += count
    return data


def _report_exits(numbers: dict[int, int]) -> None:
    while numbers and (ended := os.waitpid(-1, os.WNOHANG))[0]:
        os.write(1, f"{numbers.pop(ended[0])} {os.waitstatus_to_exitcode(ended[1])}\n".encode())


def _fork(job: memoryview, lifeline: int, not_the_nodes: tuple[int, ...]) -> int:
    if pid := os.fork():
        return pid
    status = ExitStatus.FAILED
    try:
        signal.set_wakeup_fd(-1)
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        for descriptor in not_the_nodes:
            os.close(descriptor)
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        os.dup2(2, 1)
        threading.Thread(target=_end_with, args=(lifeline,), daemon=True).start()
        status = _serve(codec.unpack(job, NodeJob))
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(status)


def _serve(job: NodeJob) -> ExitStatus:
    try:
        return run_node(job)
    except BeliefmeshError as error:
        with contextlib.suppress(OSError):
            print(f"node {job.name}: {error}", file=sys.stderr, flush=True)
        return error.exit_status


def _end_with(lifeline: int) -> NoReturn:
    os.read(lifeline, 1)
    os._exit(ExitStatus.FAILED)


if __name__ == "__main__":
    main()
