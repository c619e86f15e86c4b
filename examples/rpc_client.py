"""Move a contact hypothesis on a running node, and put it back. It needs only YARP."""

import sys

import yarp

yarp.Network.init()
port = yarp.RpcClient()
if not port.open("/example/rpc:o"):
    sys.exit("cannot open a port: is yarpserver running?")
if not yarp.Network.connect(port.getName(), "/wholeBodyDynamics/rpc"):
    sys.exit("start the node first: wbd-node run")


def ask(text):
    request = yarp.Bottle()
    reply = yarp.Bottle()
    request.fromString(text)
    port.write(request, reply)
    print(text, "->", reply.toString()[:100])
    return reply


# Keep each reply in a variable: what `find` returns points into it.
added = ask("contacts add l_forearm force point 0 0 0.05")
ask(f"contacts remove {added.find('id').asInt32()}")
status = ask("status")
print("state:", status.find("state").asString())
port.close()
yarp.Network.fini()
