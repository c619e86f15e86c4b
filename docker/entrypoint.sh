#!/bin/sh
# `yarpserver` starts a name server; anything else is a wbd-node command.
# YARP_SERVER_IP and YARP_SERVER_PORT say where the name server is, so that nothing has to scan for it.
set -eu
address="${YARP_SERVER_IP:-127.0.0.1}"
port="${YARP_SERVER_PORT:-10000}"
YARP_CONFIG_HOME="$(mktemp -d)"
export YARP_CONFIG_HOME
echo "$address $port yarp" > "$YARP_CONFIG_HOME/yarp.conf"
# YARP keeps each other namespace's address in a file that is named after it.
for namespace in ${YARP_NAMESPACE:-}; do
    file="$(printf %s "$namespace" | LC_ALL=C tr -c 'A-Za-z0-9' _).conf"
    cp "$YARP_CONFIG_HOME/yarp.conf" "$YARP_CONFIG_HOME/$file"
done

if [ "${1:-}" = yarpserver ]; then
    # The program itself, not the wheel's wrapper, so that it gets the container's signals.
    program="$(python -c 'from wbd_node.transport.bindings import yarp_program; print(yarp_program("yarpserver"))')"
    exec "$program" --ip "$address" --socket "$port" --write --silent
fi
if [ "${1:-}" != run ]; then
    exec wbd-node "$@"
fi

# A container ends with its first process, and takes all others with it. So this shell stays, to give the node's
# guardian the time to hand the joints over if the node dies.
node=
stopping=
trap 'stopping=yes; [ -z "$node" ] || kill -TERM "$node" 2>/dev/null || true' TERM INT HUP
wbd-node "$@" &
node=$!
[ -z "$stopping" ] || kill -TERM "$node"
# A signal ends `wait` early, and the next `wait` gives the node's own status.
while true; do
    stopping=
    status=0
    wait "$node" || status=$?
    [ -n "$stopping" ] && [ "$status" -gt 128 ] || break
done
node=
# Status 0 is a clean exit, and 2 a wrong setting: neither leaves a guardian. It gives up after 2 s.
if [ "$status" -ne 0 ] && [ "$status" -ne 2 ]; then
    sleep 3
fi
exit "$status"
