"""`wbd-node replay` as a whole process, with its start-up and its report."""

import subprocess
import sys
import tempfile
import time

PROGRAM = [sys.executable, "-m", "wbd_node"]
GENERATIONS = ("current", "legacy")
# A child's peak memory counts its parent's, so a small process stands between.
USAGE = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss)
"""


def simulate(folder, seconds):
    """Record the default scenario for each kind of port, side by side."""
    simulator = [*PROGRAM, "sim", "--seconds", str(seconds)]
    commands = [
        [*simulator, "--ports", ports, "--out", f"{folder}/{ports}"]
        for ports in GENERATIONS
    ]
    running = [subprocess.Popen(c, stdout=subprocess.DEVNULL) for c in commands]
    statuses = [process.wait() for process in running]
    if any(statuses):
        raise SystemExit("the simulator failed")


def time_replay(folder, ports, seconds):
    """Print the row for the first seconds of a recording."""
    replay = [*PROGRAM, "replay", f"{folder}/{ports}/recording", "--end", str(seconds)]
    command = [sys.executable, "-c", USAGE, *replay, "--out", f"{folder}/out"]
    began = time.perf_counter()
    cpu, kilobytes = map(float, subprocess.check_output(command).split())
    took = time.perf_counter() - began
    print(
        f"{ports} ports, {seconds:g} s: {took:.1f} s, {seconds / took:.1f} times real "
        f"time, {cpu:.1f} s of CPU, {kilobytes / 1024:.0f} MB",
        flush=True,
    )


def main(seconds=600):
    with tempfile.TemporaryDirectory() as folder:
        simulate(folder, seconds)
        # A tenth shows what the start costs, and whether memory grows with the length.
        time_replay(folder, GENERATIONS[0], seconds / 10)
        for ports in GENERATIONS:
            time_replay(folder, ports, seconds)
