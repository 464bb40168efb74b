#!/bin/bash
# For scripts that run one server on Gleaner, and its clients without. The server listens on a socket
# file in a folder of its own, and ends with the script. scripts/install-clients unpacks it into root/.
set -euo pipefail

preload=${LD_PRELOAD:-}
unset LD_PRELOAD
folder=$(mktemp -d)
socket=$folder/socket
server=

clean_up() {
    [ -z "$server" ] || kill "$server"
    rm -rf "$folder"
}
trap clean_up EXIT

# Runs its arguments, and waits up to 30 seconds for the socket.
start_server() {
    LD_PRELOAD=$preload "$@" >&2 &
    server=$!
    for _ in {1..600}; do
        # The file appears a moment before the kernel shows this flag of a listener.
        grep -q " 00010000 .* $socket\$" /proc/net/unix && return
        kill -0 "$server"
        sleep 0.05
    done
    echo "the server does not listen" >&2
    return 1
}

# Sends the server a signal, and fails unless it then exits cleanly.
stop_server() {
    local pid=$server
    server=
    kill -s "$1" "$pid"
    wait "$pid"
}
