"""A node that fuses until SIGTERM, and prints each belief. Its argument is `Node`'s, as JSON."""

import json
import signal
import sys
import time

from beliefmesh import Node

PERIOD_S = 0.1


def log_likelihood(name, epoch):
    return [0.0, (ord(name) * (epoch + 1)) % 7 / 3 - 1]


def main(arguments):
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    with Node(hypotheses=2, **json.loads(arguments)) as node:
        while True:
            belief = node.fuse(log_likelihood(node.name, node.next_epoch))
            print(json.dumps([belief.epoch, belief.excluded, list(belief.posterior)]), flush=True)
            time.sleep(PERIOD_S)


if __name__ == "__main__":
    main(*sys.argv[1:])
