"""`wbd-node replay` as a whole process, with its start-up and its report."""

import subprocess
import sys
import tempfile

PROGRAM = [sys.executable, "-m", "wbd_node"]
SUPPORTS = {"touch": ["root_link"], "walk": ["l_sole", "r_sole"]}  # by scenario
START_UP = 2.0  # s of a recording, which hold the first offsets
# A child's peak memory counts its parent's, so a small process stands between.
USAGE = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss)
"""


def simulate(folder, scenario, seconds):
    """Record a scenario, and return the arguments that replay it."""
    out = f"{folder}/{scenario}"
    options = ["--scenario", scenario, "--seconds", str(seconds), "--out", out]
    subprocess.run([*PROGRAM, "sim", *options], check=True, capture_output=True)
    supports = [word for frame in SUPPORTS[scenario] for word in ("--support", frame)]
    return ["replay", f"{out}/recording", *supports]


def usages(programs, arguments, folder):
    """Each program's CPU time in s, and its peak memory in MB.

    They run side by side, so that a busy machine slows them alike.
    """
    running = []
    for index, program in enumerate(programs):
        command = [*program, *arguments, "--out", f"{folder}/out-{index}"]
        measured = [sys.executable, "-c", USAGE, *command]
        running.append(subprocess.Popen(measured, stdout=subprocess.PIPE))
    outputs = [process.communicate()[0] for process in running]
    for program, process in zip(programs, running, strict=True):
        if process.returncode:
            raise SystemExit(f"{program[0]} failed to replay")
    pairs = [map(float, output.split()) for output in outputs]
    return [(cpu, kilobytes / 1024) for cpu, kilobytes in pairs]


def report(scenario, seconds, wholes, starts):
    """Print our row, and the other program's with the ratios if there is one."""
    beyond_start = []
    for name, (cpu, megabytes), (start, _) in zip(
        ("ours", "the other"), wholes, starts, strict=False
    ):
        beyond_start.append(cpu - start)
        print(
            f"{scenario}, {seconds:g} s, {name}: {cpu:.1f} s of CPU, of which "
            f"{start:.1f} s to start; {megabytes:.0f} MB",
            flush=True,
        )
    if len(wholes) > 1:
        (ours, _), (theirs, _) = wholes
        print(
            f"{scenario}: {ours / theirs:.2f} of the other's CPU; "
            f"{beyond_start[0] / beyond_start[1]:.2f} without the start",
            flush=True,
        )


def main(seconds=30, against=None):
    """`against` is another checkout's command, such as `../old/.venv/bin/wbd-node`."""
    programs = [PROGRAM, [against]] if against else [PROGRAM]
    with tempfile.TemporaryDirectory() as folder:
        for scenario in SUPPORTS:
            arguments = simulate(folder, scenario, seconds)
            starts = usages(programs, [*arguments, "--end", str(START_UP)], folder)
            report(scenario, seconds, usages(programs, arguments, folder), starts)
