"""Keeps a node answering while its program is busy with other things."""

import threading
import time

from node_agent.errors import MeshError
from node_agent.network.transport import Transport
from node_agent.protocol.machine import NodeMachine

# The thread takes over only after this long without a call from the program. Calls that follow
# each other closely then cost no switch of threads.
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
        if self._is_held:  # A signal may have cut `__enter__` short.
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
                with self._lock:  # This waits for as long as a call lasts.
                    if calls_ended == self._calls_ended:
                        self._stand_in()

    def _stand_in(self) -> None:
        machine = self._machine
        try:
            self._transport.run_until(machine, lambda: self._is_wanted or self._dismissed.is_set())
        except Exception as error:  # The program hears of it at its next call.
            if not machine.has_ended:
                failure = MeshError(f"the node stopped answering: {error}")
                failure.__cause__ = error
                machine.fail(failure, time.monotonic())


class LettingGo:
    """Hands the machine back to the background thread inside `with`.

    A call uses this around a long computation, so that the node goes on answering meanwhile.
    """

    def __init__(self, driver: BackgroundDriver) -> None:
        self._driver = driver

    def __enter__(self) -> None:
        self._driver.__exit__()

    def __exit__(self, *exception: object) -> None:
        self._driver.__enter__()
