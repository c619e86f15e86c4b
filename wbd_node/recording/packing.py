"""A run's signals as text that is small enough for one HTML file.

Each signal becomes whole numbers of its step, and then their differences, whose bytes
are sorted by significance and deflated. `assets/signals.js` does the reverse.
"""

import base64
import zlib
from typing import Any

import numpy as np

from wbd_node.model.spatial import Array
from wbd_node.recording.traces import Rows, Traces

MAX_CHARACTERS = 15_000_000
TIME_STEP = 1e-3  # s
GAP = -(2**31)  # stands for NaN
_LARGEST = 2**30


def pack_traces(traces: Traces, steps: Array, origin: float) -> dict[str, Any]:
    """Pack each signal to its step, in its own unit, with times from `origin`.

    `traces` is thinned until the text is no longer than `MAX_CHARACTERS`.
    """
    while True:
        times, rows = traces.lines()
        texts = [pack(*pair) for pair in zip(rows.T, steps, strict=True)]
        if sum(map(len, texts)) <= MAX_CHARACTERS or len(times) <= 2:
            break
        traces.halve()
    # The page searches the times, so they must never go back.
    ordered = np.fmax.accumulate(np.nan_to_num(times - origin))
    return {
        "time": {"step": TIME_STEP, "text": pack(ordered, TIME_STEP)},
        "columns": [
            {"step": step, "text": text}
            for step, text in zip(steps.tolist(), texts, strict=True)
        ],
    }


def pack(values: Array | Rows, step: float) -> str:
    """One signal as base64. What is not finite becomes a gap."""
    values = np.ascontiguousarray(values)
    counts = np.rint(np.clip(values, -_LARGEST * step, _LARGEST * step) / step)
    counts[~np.isfinite(values)] = GAP
    changes = np.diff(counts.astype(np.int32), prepend=np.int32(0))
    # Zigzag coding: a small change of either sign has zeros in its upper bytes.
    folded = ((changes << 1) ^ (changes >> 31)).astype("<i4")
    planes = folded.view(np.uint8).reshape(-1, 4).T
    # Noise has no repeats to search for, and this strategy does not try.
    deflater = zlib.compressobj(strategy=zlib.Z_RLE)
    packed = deflater.compress(planes.tobytes()) + deflater.flush()
    return base64.b64encode(packed).decode()
