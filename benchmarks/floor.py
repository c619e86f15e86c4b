"""The least that any Python node costs: read the ports named in the arguments, decode
nothing, write five.
"""

import sys

import yarp

yarp.Network.init()
sources = []
sinks = []
stamp = yarp.Stamp()
for part in ("left_arm", "right_arm", "left_leg", "right_leg", "torso"):
    sinks.append(yarp.BufferedPortBottle())
    sinks[-1].open(f"/wholeBodyDynamics/{part}/Torques:o")
for name in sys.argv[1:]:
    source = yarp.BufferedPortBottle()
    source.open(f"/floor{name}")
    while not yarp.Network.connect(name, source.getName(), "fast_tcp"):
        yarp.delay(0.05)
    sources.append((source, "skin" not in name))
while True:
    for source, paced in sources:
        source.read(paced)
    source.getEnvelope(stamp)
    for sink in sinks:
        sink.prepare().clear()
        sink.setEnvelope(stamp)
        sink.write()
