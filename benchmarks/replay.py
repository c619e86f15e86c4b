"""`wbd-node replay` as a whole process, with its start-up and its report."""

import os
import subprocess
import sys
import tempfile
import time

PROGRAM = [sys.executable, "-m", "wbd_node"]


def main():
    for ports in ("current", "legacy"):
        for seconds in (60, 600):
            with tempfile.TemporaryDirectory() as folder:
                simulate = ["sim", "--ports", ports, "--seconds", str(seconds), "--out", folder]
                subprocess.run([*PROGRAM, *simulate], check=True, stdout=subprocess.DEVNULL)
                began = time.perf_counter()
                replay = [*PROGRAM, "replay", f"{folder}/recording", "--out", f"{folder}/out"]
                _, status, usage = os.wait4(subprocess.Popen(replay, stdout=subprocess.DEVNULL).pid, 0)
                took = time.perf_counter() - began
            assert status == 0
            speed, megabytes = seconds / took, usage.ru_maxrss / 1024
            print(f"{ports} ports, {seconds} s: {took:.1f} s, {speed:.1f} times real time, {megabytes:.0f} MB")
