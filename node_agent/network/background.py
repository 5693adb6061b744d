"""Keeps a node answering while its program is busy with other things."""

import threading

from node_agent.errors import MeshError
from node_agent.network.transport import Transport
from node_agent.protocol.machine import NodeMachine

# It takes over only after this long without a call, so close calls cost no switch of threads.
_GRACE_S = 0.05


class BackgroundDriver:
    """The program's own thread drives the machine inside `with`, and a daemon thread outside."""

    def __init__(self, transport: Transport, machine: NodeMachine) -> None:
        self._transport = transport
        self._machine = machine
        self._lock = threading.Lock()
        self._is_wanted = self._is_held = False
        self._calls_ended = 0
        self._dismissed = threading.Event()
        self._thread = threading.Thread(target=self._serve, name="beliefmesh", daemon=True)
        self._thread.start()

    def __enter__(self) -> None:
        if not self._lock.acquire(blocking=False):
            self._is_wanted = True
            self._transport.interrupt()
            self._lock.acquire()
            self._is_wanted = False
        self._is_held = True

    def __exit__(self, *exception: object) -> None:
        if self._is_held:  # a signal may have cut `__enter__` short
            self._is_held = False
            self._calls_ended += 1
            self._lock.release()

    def dismiss(self) -> None:
        self._dismissed.set()
        self._transport.interrupt()
        self._thread.join()

    def _serve(self) -> None:
        while self._machine.failure is None:
            calls_ended = self._calls_ended
            if self._dismissed.wait(_GRACE_S):
                return
            if calls_ended == self._calls_ended:
                with self._lock:  # which sleeps through a long call
                    if calls_ended == self._calls_ended:
                        self._stand_in()

    def _stand_in(self) -> None:
        machine = self._machine
        try:
            self._transport.run_until(machine, lambda: self._is_wanted or self._dismissed.is_set())
        except Exception as error:  # the program hears of it at its next call
            machine.failure = MeshError(f"the node stopped answering: {error}")
            machine.failure.__cause__ = error


class LettingGo:
    """The reverse of a `BackgroundDriver`, for a computation in the middle of a call."""

    def __init__(self, driver: BackgroundDriver) -> None:
        self._driver = driver

    def __enter__(self) -> None:
        self._driver.__exit__()

    def __exit__(self, *exception: object) -> None:
        self._driver.__enter__()
