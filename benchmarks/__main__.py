"""python -m benchmarks [NAME ...] [--minutes M] [--priority P] [--count N]"""

import argparse
import logging
import os
import platform
from importlib import import_module

NAMES = (
    "step",
    "growth",
    "skin",
    "replay",
    "latency",
    "throughput",
    "endurance",
    "accuracy",
    "phases",
    "identification",
    "self_calibration",
    "tracking",
    "reference",
    "skin_force",
    "standing",
    "walking",
    "kills",
    "locating",
    "collisions",
    "unseen",
)


def main():
    parser = argparse.ArgumentParser(
        description="Measure wbd-node. With no name, everything runs."
    )
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(NAMES))
    parser.add_argument(
        "--minutes", type=float, default=10.0, help="length of the endurance run"
    )
    parser.add_argument(
        "--priority", type=int, help="the node's realtime.priority in the endurance run"
    )
    parser.add_argument("--count", type=int, default=100, help="how many kills")
    options = parser.parse_args()
    if unknown := set(options.names) - set(NAMES):
        parser.error(
            f"unknown benchmark {unknown.pop()}; choose from {', '.join(NAMES)}"
        )
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the command line does
    # unstable gains make faults, as they should
    logging.getLogger("wbd_node").addHandler(logging.NullHandler())
    print(
        f"{os.cpu_count()} cores, {platform.machine()}, Python "
        f"{platform.python_version()}"
    )
    arguments = {
        "endurance": {"minutes": options.minutes, "priority": options.priority},
        "kills": {"count": options.count},
    }
    for name in options.names or NAMES:
        module = import_module(f"benchmarks.{name}")
        print(f"\n== {name}: {module.__doc__}", flush=True)
        module.main(**arguments.get(name, {}))


main()
