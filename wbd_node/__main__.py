"""The `wbd-node` program.

It imports nothing heavy until the signals and the BLAS threads are settled.
"""

import os
import sys

INTERRUPTED = 130  # what a shell reports for a program that Ctrl-C has ended
_LONG_RUNNING = ("run", "sim", "view", "demo", "record")


def main() -> None:
    """Run the command in `sys.argv`, and exit with its status."""
    try:
        _run(sys.argv[1:])
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)


def _run(arguments: list[str]) -> None:
    import gc

    from wbd_node.cli import shutdown

    if arguments[:1] and (arguments[0] in _LONG_RUNNING or "--watch" in arguments):
        shutdown.catch_signals()
    # Our matrices are tiny, and a pool of spinning threads would only take the loop's
    # processor.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    # Modules stay, and samples are short-lived and acyclic. The default would scan
    # both constantly, which took a tenth of the start.
    gc.set_threshold(20_000)
    with shutdown.interruptible():
        from wbd_node.cli.app import run_command_line

        status = run_command_line(arguments)
    if "yarp" in sys.modules:
        shutdown.exit_now(status)
    sys.exit(status)


if __name__ == "__main__":
    main()
