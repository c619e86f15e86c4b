"""The guardian's process. Its arguments are the descriptors of link and pulse."""

import os
import signal
import sys
from contextlib import suppress
from multiprocessing.connection import Connection

from wbd_node.node.guardian.link import Pulse
from wbd_node.node.guardian.watch import Watch
from wbd_node.node.process import set_priority, unblockable_log
from wbd_node.transport.authentication import use_key

# systemd and others send these to all of a service's processes. The guardian ends when
# its node has, and not before.
IGNORED = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT)


def outrank(priority: int) -> None:
    """Get ahead of a real-time loop that may spin, or failing that, level with it."""
    for wish in (priority + 1, priority):
        with suppress(OSError, AttributeError):
            set_priority(wish)
            return


def main() -> int:
    """Watch the node until it ends. Returns 1 if a part could not be left safe."""
    for number in IGNORED:
        signal.signal(number, signal.SIG_IGN)
    link = Connection(int(sys.argv[1]))
    pulse = Pulse(int(sys.argv[2]))
    try:
        orders = link.recv()
    except (EOFError, OSError):
        return 0  # the node ended before it had fed anything
    use_key(orders.key)
    with unblockable_log("guardian: "):
        if orders.priority is not None:
            outrank(orders.priority)
        return 0 if Watch(link, pulse, orders).run() else 1


if __name__ == "__main__":
    os._exit(main())  # threads may still be waiting for a dead board
