"""Print ten samples of the left arm's torques from a running node. It needs
only YARP.
"""

import sys

import yarp

yarp.Network.init()
port = yarp.BufferedPortBottle()
stamp = yarp.Stamp()
if not port.open("/example/torques:i"):
    sys.exit("cannot open a port: is yarpserver running?")
if not yarp.Network.connect(
    "/wholeBodyDynamics/left_arm/Torques:o", port.getName(), "fast_tcp"
):
    sys.exit("start the node first: wbd-node run")

for _ in range(10):
    message = port.read()
    port.getEnvelope(stamp)
    # item 0 is the part's code
    torques = [message.get(index).asFloat64() for index in range(1, message.size())]
    print(f"{stamp.getTime():.2f}", *(f"{torque:7.3f}" for torque in torques))
port.close()
yarp.Network.fini()
