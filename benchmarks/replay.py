"""`wbd-node replay` as a whole process, with its start-up and its report."""

import subprocess
import sys
import tempfile
import time

PROGRAM = [sys.executable, "-m", "wbd_node"]
# A child's peak memory counts its parent's, so a small process stands between.
PEAK_KILOBYTES = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def main():
    for ports in ("current", "legacy"):
        for seconds in (60, 600):
            with tempfile.TemporaryDirectory() as folder:
                simulate = [
                    "sim",
                    "--ports",
                    ports,
                    "--seconds",
                    str(seconds),
                    "--out",
                    folder,
                ]
                subprocess.run(
                    [*PROGRAM, *simulate], check=True, stdout=subprocess.DEVNULL
                )
                began = time.perf_counter()
                replay = [
                    *PROGRAM,
                    "replay",
                    f"{folder}/recording",
                    "--out",
                    f"{folder}/out",
                ]
                kilobytes = int(
                    subprocess.check_output(
                        [sys.executable, "-c", PEAK_KILOBYTES, *replay]
                    )
                )
                took = time.perf_counter() - began
            speed, megabytes = seconds / took, kilobytes / 1024
            print(
                f"{ports} ports, {seconds} s: {took:.1f} s, {speed:.1f} times "
                f"real time, {megabytes:.0f} MB"
            )
