"""Print the collisions that a running node reports. It needs only YARP.

Usage: python collision_events.py [COUNT], to stop after that many events.
"""

import math
import sys
import time

import yarp

wanted = int(sys.argv[1]) if len(sys.argv) > 1 else math.inf

yarp.Network.init()
port = yarp.BufferedPortBottle()
port.setStrict()  # keep every event, and not only the newest
if not port.open("/example/collisions:i"):
    sys.exit("cannot open a port: is yarpserver running?")
if not yarp.Network.connect("/wholeBodyDynamics/collisions:o", port.getName()):
    sys.exit("start the node first: wbd-node run")
print("waiting for something to touch the robot", flush=True)


def vector(item):
    numbers = item.asList()
    return [numbers.get(axis).asFloat64() for axis in range(3)]


def describe(event):
    """An event is (begin|end id time link source (point) (force))."""
    what = event.get(0).asString()
    number = event.get(1).asInt32()
    seconds = event.get(2).asFloat64()
    link = event.get(3).asString()
    source = event.get(4).asString()
    x, y, z = (100 * metres for metres in vector(event.get(5)))
    newtons = math.hypot(*vector(event.get(6)))
    place = f"{link} at ({x:.0f}, {y:.0f}, {z:.0f}) cm [{source}]"
    return f"{seconds:.2f} s: {what} of collision {number}, {newtons:.1f} N on {place}"


printed = 0
try:
    while printed < wanted:
        # A blocking read could not be ended with Ctrl-C.
        message = port.read(False)
        if message is None:
            time.sleep(0.005)
            continue
        for index in range(message.size()):
            print(describe(message.get(index).asList()), flush=True)
            printed += 1
except KeyboardInterrupt:
    pass
port.close()
yarp.Network.fini()
