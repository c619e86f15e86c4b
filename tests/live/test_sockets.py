"""Plain sockets against real YARP ports, and against bytes that those cannot send."""

import dataclasses
import socket
import struct

import numpy as np
import pytest

from benchmarks.byte_ports import BytePort
from tests.live.benches import SERVER, TORQUES, Listener
from tests.live.lab import wait_until
from tests.simulation import simulated
from wbd_node.sim.boards import SimulatedBoard
from wbd_node.sim.scenarios import Press
from wbd_node.transport import network, sockets
from wbd_node.transport.bindings import yarp
from wbd_node.transport.ports import Input, Output, Port, RpcServer
from wbd_node.transport.sockets import SocketClient, SocketReader, SocketWriter
from wbd_node.transport.torque_servers import TorqueServers
from wbd_node.transport.versions import own_major_version
from wbd_node.wire import carrier
from wbd_node.wire.binary import Version, decode, encode, view_of
from wbd_node.wire.bottle import Vocab

TIMEOUT = 20.0
ARM = "/icub/left_arm/stateExt:o"


def other_version():
    return Version(7 - own_major_version())


class ByteArm:
    """A left arm's board and torque server, in any version's tags."""

    def __init__(self, lab, version):
        is_4 = version is Version.YARP_4
        self.robot = simulated("still", "yarp4" if is_4 else "current")
        self.version = version
        board = SimulatedBoard(self.robot, "left_arm")
        rpc = "/icub/left_arm/" + ("nws/rpc:i" if is_4 else "rpc:i")
        self.rpc = BytePort(rpc, board.answer_thrift if is_4 else board.answer, version)
        self.state = BytePort(ARM)
        self.server = BytePort(SERVER)
        for port in (self.rpc, self.state, self.server):
            lab.callback(port.close)

    def frame(self, stamp):
        message = self.robot.tick().messages[ARM]
        return carrier.frame(f"D 1 {stamp}", encode(message, self.version))

    def tell(self, listener, stamp):
        listener.connector.sweep()
        wait_until(lambda: self.state.readers)
        self.state.write(self.frame(stamp))
        return listener.hear(stamp, [ARM])


def reader_of(lab, port):
    reader = SocketReader(network.locate(port.name), "/test/socket:i", TIMEOUT)
    lab.callback(reader.close)
    wait_until(lambda: network.readers_of(port.name))
    return reader


def writer_to(lab, port):
    address = network.locate(port.name)
    writer = SocketWriter(address, "/test/socket:o", TIMEOUT, own_major_version)
    lab.callback(writer.close)
    return writer


@pytest.mark.parametrize("generation", ["legacy", "current", "yarp4"])
def test_both_paths_give_the_same_sample(lab, generation):
    lab.start_robot("swing", generation, loads=(Press("left_forearm", 0.0, 9, 10.0),))
    lab.skip_the_still_seconds()
    listeners = {
        "socket": Listener(lab),
        "bindings": Listener(lab, **{"ports.sockets": False}),
    }
    outputs = lab.simulator.outputs.values()

    def are_connected():
        for listener in listeners.values():
            listener.connector.sweep()
        return all(port.readers() == 2 for port in outputs)

    wait_until(are_connected)
    for path, listener in listeners.items():
        listener.await_inputs()
        assert {row[0] for row in listener.streams().values()} == {path}

    touches = 0
    for _ in range(6):
        wait_until(lambda: not any(port.handle.isWriting() for port in outputs))
        tick = lab.simulator.tick()
        lab.simulator.publish(tick)
        samples = [
            one.hear(tick.truth.time, tick.messages) for one in listeners.values()
        ]
        np.testing.assert_equal(*map(dataclasses.asdict, samples))
        assert not samples[0].rejected
        assert np.isfinite(samples[0].stamps).all()
        touches += bool(samples[0].skin_events)
    assert touches
    modes = [listener.assembler.modes for listener in listeners.values()]
    assert modes[0] == modes[1]


def test_a_source_does_not_wait_for_us_and_we_skip_to_its_newest_message(lab):
    """A plain Port writes in its caller's thread, and would wait for any answer."""
    source = lab.ports.add(Port(yarp.Port(), "/test/source:o"))
    source.handle.setTimeout(TIMEOUT)
    reader = reader_of(lab, source)
    for count in range(1, 51):
        source.handle.setEnvelope(yarp.Stamp(count, count + 0.5))
        assert source.handle.write(yarp.Bottle(str(count)))
    stamps = []
    while 50.5 not in stamps:
        stamp, data = wait_until(reader.newest)
        assert decode(data) == [stamp - 0.5]
        stamps.append(stamp)
    assert len(stamps) <= 2  # the system may hold the last few back for a moment


def test_a_backlog_gives_no_old_message(lab, monkeypatch):
    monkeypatch.setattr(sockets, "READ_SIZE", 100)
    source = BytePort("/test/source:o")
    lab.callback(source.close)
    reader = reader_of(lab, source)
    source.write(b"".join(carrier.frame(f"D 0 {k}", bytes(9)) for k in range(100)))
    assert wait_until(reader.newest, pause=0)[0] == 99


def test_a_backlog_that_may_have_filled_tcp_s_buffer_ends_the_stream(lab, monkeypatch):
    monkeypatch.setattr(sockets, "LONG_BACKLOG", 1000)
    monkeypatch.setattr(sockets, "OLD_BACKLOG", -1.0)
    source = BytePort("/test/source:o")
    lab.callback(source.close)
    reader = reader_of(lab, source)
    source.write(carrier.frame("D 0 1", bytes(9)))
    assert wait_until(reader.newest)[0] == 1
    source.write(100 * carrier.frame("D 0 2", bytes(9)))
    assert wait_until(lambda: reader.newest() or reader.problem) == reader.problem
    assert not reader.is_open


def test_a_port_that_closes_ends_the_stream(lab):
    source = lab.robot_ports.add(Output("/test/source:o"))
    reader = reader_of(lab, source)
    lab.robot_ports.close()
    wait_until(lambda: reader.newest() is None and not reader.is_open)
    assert not reader.problem


def test_tcp_keeps_asking_whether_an_idle_peer_is_there(lab):
    reader = reader_of(lab, lab.robot_ports.add(Output("/test/source:o")))
    with socket.fromfd(reader.fileno(), socket.AF_INET, socket.SOCK_STREAM) as same:
        assert same.getsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE)
        assert same.getsockopt(socket.IPPROTO_TCP, socket.TCP_KEEPIDLE) == 1


def test_a_real_port_reads_what_we_write_and_its_end_is_noticed(lab):
    server = lab.robot_ports.add(Input(SERVER))
    writer = writer_to(lab, server)
    for count in range(1, 3 * sockets.MAX_IN_FLIGHT):
        writer.send([*TORQUES, count], 1700000000.25 + count)
        assert wait_until(server.read, pause=0.002) == [*TORQUES, count]
        assert server.stamp() == 1700000000.25 + count
    assert writer.is_open()
    lab.robot_ports.close()
    wait_until(lambda: not writer.is_open())
    writer.send(TORQUES, None)


def test_a_server_that_stalls_gets_no_backlog_and_is_given_up(lab, monkeypatch):
    """A plain Port acknowledges a message only when its owner reads it."""
    server = lab.ports.add(Port(yarp.Port(), SERVER))
    writer = writer_to(lab, server)
    monkeypatch.setattr(sockets, "ACKNOWLEDGEMENT_TIMEOUT", 1e3)
    for count in range(100):
        writer.send([count], None)
    bottle = yarp.Bottle()
    for _ in range(sockets.MAX_IN_FLIGHT):
        assert server.handle.read(bottle)
    writer.send([100], None)
    assert server.handle.read(bottle)
    assert bottle.toString() == "100"

    monkeypatch.setattr(sockets, "ACKNOWLEDGEMENT_TIMEOUT", 0.0)
    wait_until(lambda: writer.send([0], None) or not writer.is_open())


def test_a_real_rpc_port_understands_us_and_we_it(lab):
    lab.robot_ports.add(RpcServer("/test/echo", lambda request: request))
    client = SocketClient("/test/client", TIMEOUT, network.locate, own_major_version())
    lab.callback(client.close)
    assert not client.connect("/test/absent")
    assert client.ask([1]) is None
    assert client.connect("/test/echo")
    # The last holds the bytes of an acknowledgement.
    inner = list(struct.unpack("<2i", carrier.ACKNOWLEDGEMENT))
    for request in ([Vocab("set"), "é", 2**40, [0.5, 1.5], [[], [1, "a"]]], inner):
        assert repr(client.ask(request)) == repr(request)
    lab.robot_ports.close()
    wait_until(lambda: not client.connected)


def test_a_late_reply_is_not_taken_for_the_next(lab):
    server = lab.ports.add(Port(yarp.Port(), "/test/mute"))
    client = SocketClient("/test/client", 0.2, network.locate)
    wait_until(lambda: client.connect(server.name))
    assert client.ask([1]) is None
    assert not client.connected


@pytest.mark.parametrize("fault", ["dies", "junk", "too long", "never ends"])
def test_a_broken_stream_gives_nothing_and_is_connected_again(lab, monkeypatch, fault):
    arm = ByteArm(lab, own_major_version())
    listener = Listener(lab)
    arm.tell(listener, 1.0)
    frame = arm.frame(2.0)
    size = {"too long": 2**31, "never ends": 2**19}.get(fault)
    if size:
        frame = frame[:18] + struct.pack("<I", size) + frame[22:]
    monkeypatch.setattr(sockets, "MESSAGE_TIMEOUT", 0.0)
    arm.state.write(bytes(50) if fault == "junk" else frame[:-9])
    if fault == "dies":
        arm.state.hang_up()

    def is_dropped():
        listener.pacer.wait()
        arm.state.write(bytes(1))
        return listener.streams()[ARM][0] == "none"

    wait_until(is_dropped)
    assert listener.connector.feeds[ARM].stamp == 1.0
    arm.state.hang_up()
    assert "left_arm" not in arm.tell(listener, 3.0).rejected
    assert listener.streams()[ARM][0] == "socket"


def test_a_source_that_refuses_a_socket_is_read_by_the_bindings(lab):
    arm = ByteArm(lab, own_major_version())
    arm.state.reverses = False
    listener = Listener(lab)

    def is_read():
        listener.connector.sweep()
        listener.pacer.wait()
        return arm.state.readers

    wait_until(is_read)
    assert "left_arm" not in arm.tell(listener, 1.0).rejected
    assert listener.streams()[ARM] == ("bindings", own_major_version())


def test_where_no_socket_is_taken_the_bindings_do_everything(lab, monkeypatch):
    def refuse(*arguments, **options):
        raise ConnectionResetError

    monkeypatch.setattr(sockets, "_call", refuse)
    lab.start_robot()
    listener = Listener(lab)
    connector = listener.connector
    output = lab.ports.add(Output(f"{listener.name}/left_arm/Torques:o"))
    outputs = {"left_arm": output}
    connector.torque_servers = TorqueServers("icub", listener.description, outputs)
    wait_until(lambda: connector.sweep() or {ARM, SERVER} <= listener.streams().keys())
    listener.await_inputs()
    assert listener.streams()[ARM][0] == listener.streams()[SERVER][0] == "bindings"
    assert connector.names[ARM][3] == "l_elbow"
    output.send(TORQUES, 1.0)
    assert wait_until(lab.simulator.torque_inputs["left_arm"].read) == TORQUES


@pytest.mark.parametrize("version", Version)
def test_a_robot_on_either_yarp_is_read_fed_and_commanded_in_its_tags(lab, version):
    arm = ByteArm(lab, version)
    elbow = arm.robot.body.joint_names.index("l_elbow")
    arm.robot.drives.set_compliant(elbow, True)
    listener = Listener(lab)
    connector = listener.connector
    output = lab.ports.add(Output(f"{listener.name}/left_arm/Torques:o"))
    outputs = {"left_arm": output}
    connector.torque_servers = TorqueServers("icub", listener.description, outputs)
    sample = arm.tell(listener, 1.0)
    true = arm.robot.body.positions[elbow]
    assert np.abs(sample.joint_positions - true).min() < 0.01 < abs(true)
    assert listener.streams()[ARM] == ("socket", version)
    assert listener.streams()[SERVER] == ("socket", version)
    assert connector.version_clash is None
    assert bool(connector.mixed_versions) == (version is other_version())

    output.send(TORQUES, 1.0)
    assert wait_until(lambda: arm.server.received)[0][2] == encode(TORQUES, version)
    connector.boards["left_arm"].compensate({"l_elbow": 0.75})
    wait_until(lambda: arm.robot.drives.impedance_offsets[elbow] == 0.75)
    assert view_of(arm.rpc.requests[-1]).version is version


def test_the_bindings_never_write_to_a_server_of_the_other_yarp(lab):
    arm = ByteArm(lab, other_version())
    listener = Listener(lab)
    output = lab.ports.add(Output(f"{listener.name}/left_arm/Torques:o"))
    arm.tell(listener, 1.0)
    assert network.connect(output.name, SERVER, "tcp")
    output.send(TORQUES, 1.0)
    listener.connector.sweep()
    output.send(TORQUES, 2.0)
    wait_until(lambda: arm.server.received)
    assert [message[1:] for message in arm.server.received] == [
        (2.0, encode(TORQUES, other_version()))
    ]
    assert not output.handle.getOutputCount()


@pytest.mark.parametrize("change", [{"ports.sockets": False}, {"ports.carrier": "udp"}])
def test_the_bindings_never_read_the_other_yarp_and_the_cause_is_named(lab, change):
    arm = ByteArm(lab, other_version())
    connector = Listener(lab, **change).connector
    connector.sweep()
    assert connector.keeps_away
    assert not arm.state.readers
    assert f"the robot runs YARP {other_version()}" in connector.version_clash
    assert "ports.sockets" in connector.version_clash
