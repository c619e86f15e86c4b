"""python -m benchmarks [NAME ...] [OPTION ...]; see --help"""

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
    "cpu",
    "throughput",
    "start",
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
    "wrong_support",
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
    parser.add_argument(
        "--against",
        metavar="WBD_NODE",
        help="another installation's wbd-node, to run beside ours in cpu and replay",
    )
    parser.add_argument(
        "--walking",
        action="store_true",
        help="the robot walks in latency, cpu and throughput",
    )
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="one of the node's settings in those three, such as contacts.locate=true",
    )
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
    live = {"walking": options.walking, "settings": options.set}
    arguments = {
        "latency": live,
        "replay": {"against": options.against},
        "cpu": live | {"against": options.against},
        "throughput": live,
        "endurance": {"minutes": options.minutes, "priority": options.priority},
        "kills": {"count": options.count},
    }
    for name in options.names or NAMES:
        module = import_module(f"benchmarks.{name}")
        print(f"\n== {name}: {module.__doc__}", flush=True)
        module.main(**arguments.get(name, {}))


main()
