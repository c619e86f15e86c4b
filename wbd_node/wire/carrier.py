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
_INDEX = struct.Struct("<8sBB8x")  # before the blocks' lengths
_COMMAND = struct.Struct("<Ic3x")  # before a command's text
_KEY_AT = 5  # where those bytes have the one letter of a command with no text
_INDEX_OF_ONE_BLOCK = _INDEX_MARK + b"\x01\x01" + b"\xff" * 8
# By their number, what reads the blocks' lengths: up to 255 each way.
_LENGTHS = [struct.Struct(f"<{count}I") for count in range(511)]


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
    size = _COMMAND.size + len(text) + len(bottle)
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
        # The last message's bytes up to its command's text, and where its pieces lay.
        self._head = b""
        self._size = -1
        self._command = slice(0)
        self._bottle = slice(0)

    def newest(self, received: bytes) -> tuple[bytes, bytes] | None:
        """The command and the Bottle of the last message that these bytes complete.

        Raises:
            MalformedError: The stream has lost its framing, and cannot be read on.
        """
        data = self.unfinished + received
        # A read almost always holds one message that is cut like the last one.
        if len(data) == self._size and data.startswith(self._head):
            self.unfinished = b""
            message: bytes | None = data
        else:
            message = self._last_whole_message(data)
        if message is None:
            return None
        return message[self._command], message[self._bottle]

    def _last_whole_message(self, data: bytes) -> bytes | None:
        """It also notes how that one is cut, and keeps the bytes after it."""
        start = 0
        end = 0  # of the last whole message
        command_at = 0
        while len(data) >= end + _INDEX.size:
            mark, blocks_out, blocks_back = _INDEX.unpack_from(data, end)
            if mark != _INDEX_MARK:
                raise MalformedError("a message does not start where the last ended")
            lengths = _LENGTHS[blocks_out + blocks_back]
            body_at = end + _INDEX.size + lengths.size
            if len(data) < body_at:
                break
            size = sum(lengths.unpack_from(data, end + _INDEX.size))
            if not _COMMAND.size <= size <= MAX_MESSAGE:
                raise MalformedError(f"a message claims to have {size} bytes")
            if len(data) < body_at + size:
                break
            start = end
            command_at = body_at - start
            end = body_at + size
        self.unfinished = data[end:]
        if not end:
            return None

        message = data[start:end]
        text_size, mark = _COMMAND.unpack_from(message, command_at)
        text_at = command_at + _COMMAND.size
        bottle_at = text_at + text_size
        if mark != b"~" or bottle_at > len(message):
            raise MalformedError("a message has no command")
        self._head = message[:text_at]
        self._size = len(message)
        key = slice(command_at + _KEY_AT, command_at + _KEY_AT + 1)
        self._command = slice(text_at, bottle_at - 1) if text_size else key
        self._bottle = slice(bottle_at, None)
        return message
