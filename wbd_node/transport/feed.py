"""One of the robot's streams, and the decoder that its messages go to."""

import logging
import math
import select
import time
from collections.abc import Iterable
from typing import Any

from wbd_node.messages.assembler import Reader
from wbd_node.model.native import doubles_at
from wbd_node.transport.bottles import LazyMessage
from wbd_node.transport.clock import Clock
from wbd_node.transport.ports import Input
from wbd_node.transport.sockets import SocketReader
from wbd_node.transport.versions import own_major_version
from wbd_node.wire.binary import StreamDecoder, Version
from wbd_node.wire.inputs import InputPort
from wbd_node.wire.simulated_time import is_date, time_of
from wbd_node.wire.stamps import stamp_in_envelope

MIN_INTERVAL = 1e-4  # s; a simulator's clock may not move between two messages

log = logging.getLogger("wbd_node")


class Feed:
    """Reads a plain socket if it has one, and otherwise its port.

    Attributes:
        stream: The socket, while it is open.
        refusals: How many sockets in a row have ended without a message.
        version: Whose tags its last floats had; None before any came.
        messages: How many were taken.
        arrived: When the last one came, s on the system's monotonic clock.
        interval: The usual time between two, s on the node's clock.
        stamp: The last one's time, s on the robot's clock.
    """

    def __init__(
        self, spec: InputPort, port: Input, reader: Reader, clock: Clock
    ) -> None:
        self.spec = spec
        self.port = port
        self.reader = reader
        self.stream: SocketReader | None = None
        self.refusals = 0
        self.version: Version | None = None
        self.messages = 0
        self.arrived = -math.inf
        self.interval = math.inf
        self.stamp = 0.0
        self._clock = clock
        self._deliver = self._decode_simulated if clock.is_simulator else self._decode
        self._decoder = StreamDecoder()
        self._own_version = own_major_version()
        self._heard = -math.inf
        self._problem = ""
        self._unstamped: Any = None  # a message that waits for `stamp_the_rest`

    @property
    def is_connected(self) -> bool:
        """Whether a source is connected, by either path. Any thread may ask."""
        return self.stream is not None or bool(self.port.handle.getInputCount())

    def read_from(self, stream: SocketReader | None) -> None:
        """Close the socket in use, and go on with this one, or with the port."""
        if self.stream is not None:
            self.stream.close()
        self.stream = stream
        self.refusals = 0 if stream is None else self.refusals + 1

    def take(self) -> bool:
        """Decode the newest message, if there is one."""
        stream = self.stream
        if stream is not None:
            newest = stream.newest()
            if newest is not None:
                envelope, data = newest
                message = self._decoder.message(data)
                self.version = self._decoder.version
                self.refusals = 0
                self.arrived = stream.arrived
                return self._deliver(message, stamp_in_envelope(envelope))
            if not stream.is_open:
                self._end(stream)
        has_port = self.stream is None or self.spec.is_open_to_all
        return has_port and self._take_from_port()

    def _take_from_port(self) -> bool:
        received = self.port.handle.read(False)
        if received is None:
            return False
        self.version = self._own_version
        self.arrived = time.monotonic()
        if not self.spec.is_flat:
            return self._deliver(LazyMessage(received), self.port.stamp())
        size = received.size()
        values = doubles_at(int(received.data()), size, received) if size else None
        message = [] if values is None else values.copy().data
        return self._deliver(message, self.port.stamp())

    def stamp_the_rest(self) -> None:
        """Decode a simulator's message that brought no time, with the cycle's.

        The ports that tell the time may speak just before it in one step, and just
        after it in the next. So the time of its arrival would jump by whole steps.
        """
        if self._unstamped is not None:
            message, self._unstamped = self._unstamped, None
            self._decode(message, None)

    def _end(self, stream: SocketReader) -> None:
        if stream.problem and stream.problem != self._problem:
            log.warning("%s: %s; connecting again", self.spec.name, stream.problem)
        self._problem = stream.problem
        self.stream = None
        stream.close()

    def _decode_simulated(self, message: Any, stamp: float | None) -> bool:
        """A simulator's message may tell the time, or have to wait for it."""
        clock = self._clock
        self._unstamped = None  # this message has taken its place
        own = time_of(self.spec, message, stamp)
        if own is not None and not self.spec.is_skin:
            clock.follow(self.spec.name, own)
        if clock.is_before_start or (own == 0 and clock.follows_stamps):
            return False  # nothing has been measured yet
        if clock.is_simulated:
            stamp = own if own and not is_date(own) else None
        if stamp is None and clock.follows_stamps:
            self._unstamped = message
            return True
        return self._decode(message, stamp)

    def _decode(self, message: Any, stamp: float | None) -> bool:
        clock = self._clock
        now = clock.now(stamp or 0.0)
        if not clock.has_time:
            return False  # its age is unknown, and would set the bar for all others
        gap = now - self._heard
        self._heard = now
        interval = self.interval
        if gap < MIN_INTERVAL:
            gap = MIN_INTERVAL
        if interval > 1.0:
            self.interval = gap
        elif gap < 3 * interval:
            self.interval += 0.1 * (gap - interval)
        else:
            # One long silence is an outage, and says nothing about the port's rate.
            self.interval += 0.2 * interval
        self.stamp = stamp or clock.wall()
        self.messages += 1
        self.reader(message, self.stamp, now)
        return True


class SocketWatch:
    """Waits on all the feeds' sockets at once. A socket that is closed drops out.

    Without `epoll`, which only Linux has, it watches none, and they must be polled.
    """

    def __init__(self) -> None:
        self._epoll = select.epoll() if hasattr(select, "epoll") else None
        self._feeds: dict[int, Feed] = {}

    def add(self, feed: Feed) -> None:
        """Watch the socket that this feed has just been given, if any."""
        if self._epoll is not None and feed.stream is not None:
            self._feeds[feed.stream.fileno()] = feed
            self._epoll.register(feed.stream.fileno(), select.EPOLLIN)

    def unwatched(self, feeds: Iterable[Feed]) -> list[Feed]:
        """Those of `feeds` whose messages may come without ending a `wait`."""
        if self._epoll is None:
            return list(feeds)
        return [f for f in feeds if f.stream is None or f.spec.is_open_to_all]

    def wait(self, seconds: float) -> list[Feed]:
        """The feeds that have bytes, as soon as any has. The wait is in whole ms."""
        if self._epoll is None:
            time.sleep(seconds)
            return []
        return [self._feeds[number] for number, _ in self._epoll.poll(seconds)]

    def sleep_until(self, feed: Feed, seconds: float) -> None:
        """Return when this one feed has bytes, whatever the others have."""
        if feed.stream is not None:
            alone = select.poll()
            alone.register(feed.stream, select.POLLIN)
            alone.poll(1e3 * seconds)
