"""Parse a recording in a second process while this one estimates: the two take about as
long.
"""

import multiprocessing
import pickle
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import suppress
from multiprocessing.connection import Connection

from wbd_node.errors import WbdError
from wbd_node.recording.timeline import Timeline
from wbd_node.sensing.sample import Sample

BATCH = 50  # samples


def read_ahead(timeline: Timeline, start: float, end: float | None) -> Iterator[Sample]:
    """What `timeline.samples` gives. The pipe holds little, so memory stays flat."""
    # a fork is safe only with no other thread
    if sys.platform != "linux" or threading.active_count() > 1:
        yield from timeline.samples(start, end)
        return
    context = multiprocessing.get_context("fork")
    source, sink = context.Pipe(duplex=False)
    reader = context.Process(
        target=_read, args=(timeline, start, end, source, sink), daemon=True
    )
    reader.start()
    sink.close()
    try:
        while (message := source.recv()) is not None:
            if isinstance(message, WbdError):
                raise message
            timeline.characters_read, batch = message
            yield from map(pickle.loads, batch)
    except EOFError:
        raise WbdError("the process that reads the recording has died") from None
    finally:
        reader.kill()
        reader.join()
        source.close()


def _read(
    timeline: Timeline,
    start: float,
    end: float | None,
    source: Connection,
    sink: Connection,
) -> None:
    source.close()  # or the pipe would outlive a parent that is killed
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    batch = []
    with suppress(BrokenPipeError):
        try:
            for sample in timeline.samples(start, end):
                batch.append(pickle.dumps(sample))
                if len(batch) == BATCH:
                    sink.send((timeline.characters_read, batch))
                    batch = []
            sink.send((timeline.characters_read, batch))
            sink.send(None)
        except WbdError as error:
            sink.send(error)
