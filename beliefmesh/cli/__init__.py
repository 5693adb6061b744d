"""The command line. Each command imports what it needs, so that `node` stays small."""

import logging
import os
import signal
import sys
from typing import NoReturn


class _ToStandardError(logging.Handler):
    """Looks the stream up for each line, since a progress bar swaps it."""

    def emit(self, record: logging.LogRecord) -> None:
        prefix = "warning: " if record.levelno >= logging.WARNING else ""
        print(f"{prefix}{record.getMessage()}", file=sys.stderr, flush=True)


def main() -> NoReturn:
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda caught, _: sys.exit(128 + caught))
    # Before numpy loads: one thread gives the same bits on every machine, and costs less memory.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from beliefmesh.cli.app import app
    from node_agent.errors import BeliefmeshError, ExitStatus

    logging.getLogger("beliefmesh").addHandler(_ToStandardError())
    sys.stdout.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    try:
        app(prog_name="beliefmesh")
    except (BeliefmeshError, OSError, MemoryError) as error:
        print(f"error: {str(error) or 'out of memory'}", file=sys.stderr)
        sys.exit(error.exit_status if isinstance(error, BeliefmeshError) else ExitStatus.FAILED)
    sys.exit(ExitStatus.OK)
