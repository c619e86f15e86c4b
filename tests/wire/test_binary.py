"""YARP's bytes: recorded from its own devices, made by us, and mangled."""

import contextlib
import itertools
import random
import struct
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.simulation import simulated
from wbd_node import Estimator
from wbd_node.messages.assembler import Assembler
from wbd_node.wire import carrier
from wbd_node.wire.binary import (
    MalformedError,
    StreamDecoder,
    Version,
    as_lists,
    decode,
    encode,
    encode_torques,
    view_of,
)
from wbd_node.wire.bottle import Vocab, parse_bottle

RELEASES = {"yarp-3.12.3": Version.YARP_3, "yarp-4.0.0": Version.YARP_4}
RECORDED = ("imu-measures", "left_arm-stateExt", "left_leg-state")
ATOMS = st.one_of(
    st.floats(allow_nan=False),
    st.integers(-(2**63), 2**63 - 1),
    st.sampled_from([Vocab("ok"), Vocab("torq"), "", "getAxesRPC", "é"]),
)
BOTTLES = st.lists(st.recursive(ATOMS, st.lists, max_leaves=8), max_size=5)


def words(*numbers):
    return struct.pack(f"<{len(numbers)}i", *numbers)


def flattened(item):
    if isinstance(item, list):
        return ["(", *(leaf for inner in item for leaf in flattened(inner)), ")"]
    return [item]


def byte_by_byte(stream):
    frames = carrier.Frames()
    found = (frames.newest(stream[at : at + 1]) for at in range(len(stream)))
    return [message for message in found if message]


@pytest.fixture(scope="module")
def estimator():
    return Estimator()


@pytest.mark.parametrize("release", RELEASES)
@pytest.mark.parametrize("name", RECORDED)
def test_a_real_device_s_bytes_give_what_yarp_read_prints(shared_data, release, name):
    path = shared_data / "wire" / release / name
    stream = path.with_suffix(".bin").read_bytes()
    printed = flattened(parse_bottle(path.with_suffix(".txt").read_text()))
    messages = byte_by_byte(stream)
    assert len(messages) == 3
    assert carrier.Frames().newest(stream) == messages[-1]
    stamps = [carrier.envelope_time(command) for command, _ in messages]
    assert np.diff(stamps) == pytest.approx(0.012, abs=0.01)

    decoder = StreamDecoder()
    for stamp, (_, data) in zip(stamps, messages, strict=True):
        items = flattened(as_lists(decoder.message(data)))
        for ours, theirs in zip(items, printed, strict=True):
            is_stamp = isinstance(theirs, float) and theirs > 1e9
            assert ours == (pytest.approx(stamp, abs=0.1) if is_stamp else theirs)
    assert decoder.version is RELEASES[release]


@pytest.mark.parametrize("release", RELEASES)
@pytest.mark.parametrize("name", ["imu-measures", "left_leg-state"])
def test_we_write_the_bytes_that_a_real_device_writes(shared_data, release, name):
    stream = (shared_data / "wire" / release / f"{name}.bin").read_bytes()
    _, data = carrier.Frames().newest(stream)
    assert encode(decode(data), RELEASES[release]) == data


@settings(max_examples=60)
@given(BOTTLES, st.sampled_from(Version))
def test_items_survive_their_bytes_in_either_version(items, version):
    data = encode(items, version)
    assert repr(as_lists(view_of(data, version).items)) == repr(items)


@pytest.mark.parametrize("likely", [None, *Version])
def test_tag_10_is_told_apart_by_the_length(likely):
    singles = words(266, 2) + struct.pack("<2f", 1.5, 2.5)
    doubles = words(266, 2) + struct.pack("<2d", 1.5, 2.5)
    for data, version in ((singles, Version.YARP_4), (doubles, Version.YARP_3)):
        view = view_of(data, likely)
        assert (view.version, as_lists(view.items)) == (version, [1.5, 2.5])


def test_a_layout_that_changes_is_noticed_even_at_the_same_length():
    decoder = StreamDecoder()
    for version in Version:
        for items in ([[1.0], [2.0, 3.0]], [[1.0, 2.0], [3.0]], [[4, 5], [6.0, 7.0]]):
            message = decoder.message(encode(items, version))
            assert as_lists(message) == items
            assert decoder.version is version


def test_a_kept_view_shows_each_new_number_word_and_text():
    decoder = StreamDecoder()
    for items in (
        [[[1.0, 2.0], 3.0], Vocab("ok"), "ab", 7],
        [[[4.0, 5.0], 6.0], Vocab("ok"), "ab", 8],
        [[[4.0, 5.0], 6.0], Vocab("fail"), "ab", 8],
        [[[4.0, 5.0], 6.0], Vocab("fail"), "cd", 8],
    ):
        assert as_lists(decoder.message(encode(items, Version.YARP_3))) == items


@given(st.lists(st.floats(), min_size=1, max_size=16), st.sampled_from(Version))
def test_a_torque_message_has_the_bytes_of_any_other_list(torques, version):
    assert encode_torques([2, *torques], version) == encode([2, *torques], version)


def test_however_a_stream_is_cut_each_read_gives_its_newest_whole_message():
    chance = random.Random(0)
    frames = [
        carrier.frame(f"D {k} {k + 0.5}", encode([1.0] * k, Version.YARP_3))
        for k in range(30)
    ]
    ends = np.cumsum([len(frame) for frame in frames])
    stream = b"".join(frames)
    for _ in range(50):
        cuts = [0, *sorted(chance.sample(range(len(stream)), 40)), len(stream)]
        reader = carrier.Frames()
        for start, end in itertools.pairwise(cuts):
            newest = reader.newest(stream[start:end])
            found = newest and (carrier.envelope_time(newest[0]), decode(newest[1]))
            whole = np.flatnonzero((start < ends) & (ends <= end))
            assert found == (
                (whole[-1] + 0.5, [1.0] * whole[-1]) if len(whole) else None
            )


@pytest.mark.parametrize(
    "data",
    [
        words(266, 2**31 - 1),
        words(256, 2**31 - 1, 1, 0),
        words(256, -1),
        words(256, 1, 4, 2**31 - 1),
        words(256, 1, 4, -4),
        words(256, 1) * 5000,
        words(256, 50_000) + words(256, 0) * 50_000,
        words(257, 1, 7, 7),
        words(1, 7),
        b"",
    ],
    ids=lambda data: data[:16].hex(),
)
def test_a_bottle_whose_lengths_lie_is_refused_in_bounded_memory(data):
    tracemalloc.start()
    try:
        with pytest.raises(MalformedError):
            decode(data)
        assert tracemalloc.get_traced_memory()[1] < 16 << 20
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("size", [0, 7, carrier.MAX_MESSAGE + 1, 2**32 - 1])
def test_an_index_that_lies_is_refused_before_its_message_is_kept(size):
    index = carrier.frame("D")[:18] + struct.pack("<II", size, 0)
    with pytest.raises(MalformedError, match="claims"):
        carrier.Frames().newest(index)


def mangled(data, chance):
    data = bytearray(data)
    for _ in range(chance.choice([1, 1, 2, 5])):
        at = chance.randrange(len(data) + 1)
        word = chance.choice([0, 1, 4, 9, 10, 20, 256, 266, 276, 512, -1, 2**31 - 1])
        junk = chance.choice([b"", words(word), chance.randbytes(chance.randint(1, 9))])
        data[at : at + chance.choice([len(junk), len(junk), 0, 40])] = junk
    return bytes(data)


@pytest.mark.parametrize("generation", ["legacy", "yarp4"])
def test_mangled_bytes_are_read_or_refused_and_never_spoil_the_next(
    estimator, generation
):
    chance = random.Random(1)
    messages = simulated("still", generation).tick().messages
    touch = [[1, 3, 4, 2], *[[0.0, 0.0, 1.0]] * 5, [7, 8], 9.0]
    messages["/skinManager/skin_events:o"] = [touch]
    assembler = Assembler(estimator)
    ports = [p for options in assembler.choices for p in options if p.name in messages]
    refused = 0
    for port in ports:
        read = assembler.reader(port)
        decoder = StreamDecoder()
        for _ in range(150):
            good = encode(messages[port.name], chance.choice(list(Version)))
            read(decoder.message(good), 1.0, 1.0)
            assert port.source not in assembler.sample(1.0).rejected
            read(decoder.message(mangled(good, chance)), 1.0, 1.0)
            refused += port.source in assembler.sample(1.0).rejected

            frames = carrier.Frames()
            stream = mangled(carrier.frame("D 1 2.0", good) * 2, chance)
            with contextlib.suppress(MalformedError):
                if newest := frames.newest(stream):
                    stamp = carrier.envelope_time(newest[0])
                    read(decoder.message(newest[1]), stamp, 1.0)
                assert len(frames.unfinished) <= len(stream)
    assert len(ports) >= 12
    assert 0.2 < refused / (150 * len(ports)) < 0.9
