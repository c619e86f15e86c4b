"""Run wbd-node as a user does."""

import subprocess
import sys


def wbd_node(*arguments):
    """Run one command quietly. If it fails, stop with what it printed."""
    command = [sys.executable, "-m", "wbd_node", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{' '.join(command)} failed:\n{done.stdout}{done.stderr}")
