"""NumPy views of iDynTree's buffers: a copy through its getters would cost more than
the dynamics.
"""

import ctypes
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import idyntree.swig as idyn
import numpy as np

from wbd_node.errors import WbdError
from wbd_node.model.pose import Pose
from wbd_node.model.spatial import Array


def doubles_at(address: int, count: int, owner: object) -> Array:
    """A view of memory that belongs to a C++ object."""
    memory: Any = (ctypes.c_double * count).from_address(address)
    memory.owner = owner  # the buffer must outlive its view
    return np.frombuffer(memory, dtype=np.float64)


def vector_view(vector: Any) -> Array:
    """A zeroed view of an iDynTree vector, valid until the vector is resized."""
    vector.zero()
    if not vector.size():
        return np.zeros(0)
    return doubles_at(int(vector.data()), vector.size(), vector)


def _rows_view(
    container: Any, pattern: Array, write_pattern: Callable[[Any], None]
) -> Array:
    """View a per-link container.

    Its C++ layout is no contract, so find it by writing a known pattern.
    """
    count = container.getNrOfLinks()
    width = len(pattern)
    if count < 2:
        raise WbdError("a per-link buffer needs at least two links")
    start = int(container(0).this)
    stride = (int(container(1).this) - start) // 8
    rows = doubles_at(start, count * stride, container).reshape(count, stride)
    write_pattern(container(count - 1))
    for offset in range(stride - width + 1):
        if rows[-1, offset : offset + width].tobytes() == pattern.tobytes():
            view = rows[:, offset : offset + width]
            view[:] = 0.0
            return view
    raise WbdError(
        "this iDynTree lays out its buffers in an unknown way; use iDynTree 14 or 15"
    )


def wrench_buffer(count: int) -> tuple[Any, Array]:
    """An iDynTree list of wrenches and its (count, 6) view."""
    pattern = np.arange(1.0, 7.0)

    def write(wrench: Any) -> None:
        for index, value in enumerate(pattern):
            wrench.setVal(index, value)

    wrenches = idyn.LinkWrenches(max(count, 2))
    return wrenches, _rows_view(wrenches, pattern, write)[:count]


def pose_buffer(model: Any) -> tuple[Any, Array]:
    """An iDynTree list of link poses and its (links, 12) view."""
    pattern = np.arange(1.0, 13.0)

    def write(transform: Any) -> None:
        transform.setPosition(idyn.Position(*pattern[:3]))
        transform.setRotation(idyn.Rotation(*pattern[3:]))

    poses = idyn.LinkPositions(model)
    return poses, _rows_view(poses, pattern, write)


def pose_of(transform: Any) -> Pose:
    """An iDynTree transform, copied while the object that holds it is still alive."""
    homogeneous = transform.asHomogeneousTransform()
    matrix = np.array(homogeneous.toNumPy())
    rotation, position = Pose.from_matrix(matrix)
    return Pose(rotation.copy(), position.copy())


@contextmanager
def captured_stderr() -> Iterator[list[str]]:
    """Collect what C++ code prints, which is the only account iDynTree gives of a
    failure.
    """
    lines: list[str] = []
    sys.stderr.flush()
    with tempfile.TemporaryFile() as sink:
        saved = os.dup(2)
        os.dup2(sink.fileno(), 2)
        try:
            yield lines
        finally:
            os.dup2(saved, 2)
            os.close(saved)
            sink.seek(0)
            lines.extend(sink.read().decode(errors="replace").splitlines())
