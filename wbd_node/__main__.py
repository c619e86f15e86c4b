"""The `wbd-node` program.

It imports nothing heavy until the signals and the BLAS threads are settled.
"""

import gc
import os
import sys

from wbd_node.cli import shutdown

_LONG_RUNNING = ("run", "sim", "view", "demo", "record")


def main() -> None:
    if sys.argv[1:2] and sys.argv[1] in _LONG_RUNNING:
        shutdown.catch_signals()
    # Our matrices are tiny, and a pool of spinning threads would only take the loop's
    # processor.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")

    from wbd_node.cli.app import run_command_line

    # samples are short-lived and acyclic; the default would scan them constantly
    gc.set_threshold(20_000)
    status = run_command_line(sys.argv[1:])
    if "yarp" in sys.modules:
        shutdown.exit_now(status)
    sys.exit(status)


if __name__ == "__main__":
    main()
