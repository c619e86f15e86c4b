#!/bin/sh
# `yarpserver` starts a name server; anything else is a wbd-node command.
# YARP_SERVER_IP and YARP_SERVER_PORT say where the name server is, so that nothing has to scan for it.
set -eu
address="${YARP_SERVER_IP:-127.0.0.1}"
port="${YARP_SERVER_PORT:-10000}"
YARP_CONFIG_HOME="$(mktemp -d)"
export YARP_CONFIG_HOME
echo "$address $port yarp" > "$YARP_CONFIG_HOME/yarp.conf"

if [ "${1:-}" = yarpserver ]; then
    # The program itself, not the wheel's wrapper, so that it gets the container's signals.
    program="$(python -c 'from wbd_node.transport.bindings import yarp_program; print(yarp_program("yarpserver"))')"
    exec "$program" --ip "$address" --socket "$port" --write --silent
fi
exec wbd-node "$@"
