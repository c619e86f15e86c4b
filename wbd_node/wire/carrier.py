"""The bytes of YARP's `tcp` and `fast_tcp` carriers, the same in YARP 3 and 4.

The caller sends a greeting, and gets eight bytes back. From then on each message is

    index     a mark, the number of blocks, and each block's length
    command   eight bytes, and then any text: `D` and the envelope, or `q` to end
    Bottle    see `binary`

Over `tcp` the receiver answers with its reply's bare Bottle, if one was asked for, and
then with an acknowledgement. Over `fast_tcp` it sends no acknowledgement.
"""

import struct

from wbd_node.wire.binary import MalformedError

MAX_MESSAGE = 1 << 20  # bytes; the largest real one, a thigh's taxels, has 11,000


def _marked(number: int) -> bytes:
    return b"YA" + struct.pack("<i", number) + b"RP"


ACKNOWLEDGEMENT = _marked(0)
WELCOME_SIZE = 8  # bytes in the answer to a greeting
_FAST_TCP = 7780
_TCP = _FAST_TCP + 128
_INDEX_MARK = _marked(10)
_INDEX_SIZE = 18  # bytes before the blocks' lengths
_COMMAND_SIZE = 8  # bytes before a command's text
_COMMAND = struct.Struct("<I2s2x")
_INDEX_OF_ONE_BLOCK = _INDEX_MARK + b"\x01\x01" + b"\xff" * 8
# By their number, what reads the blocks' lengths: up to 255 each way.
_LENGTHS = [struct.Struct(f"<{count}I").unpack_from for count in range(511)]


def greeting(name: str, *, acknowledged: bool) -> bytes:
    """What opens a connection from the port `name`: over `tcp`, or else `fast_tcp`."""
    text = name.encode() + b"\0"
    carrier = _marked(_TCP if acknowledged else _FAST_TCP)
    return carrier + struct.pack("<i", len(text)) + text


def is_welcome(answer: bytes) -> bool:
    """Whether a YARP port has taken the greeting."""
    return len(answer) == WELCOME_SIZE and answer[:2] + answer[-2:] == b"YARP"


def frame(command: str, bottle: bytes = b"") -> bytes:
    """One message.

    Args:
        command: `d` for a request, `D` for data, either with a space and an envelope
            after it; or `r`, on which a port streams its own data to the caller.
        bottle: The Bottle's bytes.
    """
    text = command.encode() + b"\0"
    size = _COMMAND_SIZE + len(text) + len(bottle)
    lengths = struct.pack("<III", size, 0, len(text))
    return _INDEX_OF_ONE_BLOCK + lengths + b"~\0\0\x01" + text + bottle


def envelope_time(command: bytes) -> float:
    """The time in a command such as `D 17 1700000000.25`; 0.0 if it has none."""
    try:
        return float(command.split(None, 3)[2])
    except (IndexError, ValueError):
        return 0.0


class Frames:
    """Cuts a stream into messages, however its reads were split or joined.

    It holds at most one unfinished message, of at most MAX_MESSAGE bytes.

    Attributes:
        unfinished: The bytes of a message whose end has not come.
    """

    def __init__(self) -> None:
        self.unfinished = b""

    def newest(self, received: bytes) -> tuple[bytes, bytes] | None:
        """The command and the Bottle of the last message that these bytes complete.

        Raises:
            MalformedError: The stream has lost its framing, and cannot be read on.
        """
        data = self.unfinished + received
        start = 0
        newest = None
        while (span := _span(data, start)) is not None:
            newest = span
            start = span[1]
        self.unfinished = data[start:]
        return None if newest is None else _split(data, *newest)


def _span(data: bytes, start: int) -> tuple[int, int] | None:
    """Where the command starts and the Bottle ends. None if that has not all come."""
    lengths_at = start + _INDEX_SIZE
    if len(data) < lengths_at:
        return None
    if not data.startswith(_INDEX_MARK, start):
        raise MalformedError("a message does not start where the last one ended")
    blocks = data[start + 8] + data[start + 9]
    command_at = lengths_at + 4 * blocks
    if len(data) < command_at:
        return None
    size = sum(_LENGTHS[blocks](data, lengths_at))
    if not _COMMAND_SIZE <= size <= MAX_MESSAGE:
        raise MalformedError(f"a message claims to have {size} bytes")
    end = command_at + size
    return (command_at, end) if end <= len(data) else None


def _split(data: bytes, start: int, end: int) -> tuple[bytes, bytes]:
    text_size, key = _COMMAND.unpack_from(data, start)
    text_at = start + _COMMAND_SIZE
    bottle_at = text_at + text_size
    if not key.startswith(b"~") or bottle_at > end:
        raise MalformedError("a message has no command")
    command = data[text_at : bottle_at - 1] if text_size else key[1:]
    return command, data[bottle_at:end]
