"""A robot's side of a connection, on plain sockets.

It feeds prepared bytes at a rate that the bindings cannot reach on two cores, and it
can have the tags of a YARP that is not installed. Real YARP ports can connect to it.
"""

import socket
import struct
import threading
import time
from contextlib import suppress

from wbd_node.transport import network
from wbd_node.transport.bindings import yarp
from wbd_node.wire import carrier
from wbd_node.wire.binary import Version, decode, encode
from wbd_node.wire.bottle import Vocab, format_bottle, parse_bottle

HOST = "127.0.0.1"
TCP_GREETING = carrier.greeting("", acknowledged=True)[:8]
TEXT_GREETING = b"CONNACK "


class BytePort:
    """A registered port that streams to its readers, takes data, and answers RPC.

    Attributes:
        readers: The socket to each, by its name.
        received: Per data message: when it came (monotonic s), its stamp and its bytes.
        requests: The bytes of each RPC request.
        reverses: False makes it refuse a caller that asks for its stream.
    """

    def __init__(self, name, answer=None, version=Version.YARP_3):
        self.name = name
        self.readers = {}
        self.received = []
        self.requests = []
        self.reverses = True
        self._answer = answer
        self._version = version
        self._loaded = b""
        self._callers = set()
        self._server = socket.create_server((HOST, 0))
        self.address = self._server.getsockname()
        yarp.Network.registerContact(yarp.Contact(name, "tcp", *self.address))
        threading.Thread(target=self._accept, daemon=True).start()

    @property
    def is_read(self):
        return bool(self.readers)

    def prepare(self, bottle):
        """What `load` takes for a Bottle's bytes."""
        return bottle

    def load(self, bottle, stamp):
        """Make a message ready for `write`."""
        self._loaded = carrier.frame(f"D 0 {stamp:.6f}", bottle)

    def write(self, data=None):
        """Send the loaded message, or any bytes. A reader that blocks is dropped."""
        for name, reader in list(self.readers.items()):
            try:
                reader.sendall(data or self._loaded)
            except OSError:
                self.readers.pop(name).close()

    def hang_up(self):
        """End every connection, as a crash would."""
        for connection in [*self.readers.values(), *self._callers]:
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)
        while self.readers:
            self.readers.popitem()[1].close()

    def close(self):
        yarp.Network.unregisterName(self.name)
        self._server.shutdown(socket.SHUT_RDWR)
        self._server.close()
        self.hang_up()

    def _accept(self):
        with suppress(OSError):
            while True:
                connection = self._server.accept()[0]
                threading.Thread(
                    target=self._talk, args=[connection], daemon=True
                ).start()

    def _talk(self, connection):
        self._callers.add(connection)
        with connection, connection.makefile("rb") as file:
            with suppress(OSError, struct.error):
                self._serve(connection, file)
            self._callers.discard(connection)

    def _serve(self, connection, file):
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        greeting = file.read(8)
        if greeting == TEXT_GREETING:
            self._serve_text(connection, file)
            return
        (size,) = struct.unpack("<I", file.read(4))
        caller = file.read(size).rstrip(b"\0").decode()
        ending = carrier.ACKNOWLEDGEMENT if greeting == TCP_GREETING else b""
        connection.sendall(carrier.ACKNOWLEDGEMENT)
        while True:
            command, bottle = _read_message(file)
            if command == b"r" and self.reverses:
                self._add_reader(caller, connection.dup())
            if command in (b"r", b"q"):
                return
            connection.sendall(self._reply(command, bottle) + ending)

    def _serve_text(self, connection, file):
        """`yarp connect` gives its orders as text, each on the line after an `a`."""
        connection.sendall(b"Welcome " + file.readline())
        while file.readline().strip() == b"a":
            reply = self._administer(parse_bottle(file.readline().decode()))
            connection.sendall(f"{format_bottle(reply)}\r\n<ACK>\r\n".encode())

    def _reply(self, command, bottle):
        if command == b"a":
            return encode(self._administer(decode(bottle)), self._version)
        if command.startswith(b"d") and self._answer:
            self.requests.append(bottle)
            return encode(self._answer(decode(bottle)), self._version)
        self.received.append((time.monotonic(), carrier.envelope_time(command), bottle))
        return b""

    def _administer(self, request):
        match request:
            case ["list", "out"]:
                return list(self.readers)
            case ["add", str(destination)]:
                name = "/" + destination.partition(":/")[2].lstrip("/")
                reader = socket.create_connection(network.locate(name))
                reader.sendall(carrier.greeting(self.name, acknowledged=False))
                reader.recv(carrier.WELCOME_SIZE, socket.MSG_WAITALL)
                self._add_reader(name, reader)
                return [0, "Added"]
        return [Vocab("ver"), 1, 2, 3]

    def _add_reader(self, name, reader):
        reader.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        reader.setblocking(False)
        self.readers[name] = reader


def _read_message(file):
    """The next command and Bottle. Raises struct.error at the stream's end."""
    blocks = sum(struct.unpack("<8xBB8x", file.read(18)))
    data = file.read(sum(struct.unpack(f"<{blocks}I", file.read(4 * blocks))))
    size, key = struct.unpack_from("<Ixc", data)
    return data[8 : 7 + size] if size else key, data[8 + size :]
