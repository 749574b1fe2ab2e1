# shellcheck shell=bash
start_recorder --can vcan0 --roll 100ms
cansend vcan0 001#01
wait_until compgen -G 'rec/*.mcap'
has_event() { [[ $(busplay cat --json rec) == *"$1"* ]]; }
trap 'ip link set vcan0 up' EXIT
ip link set vcan0 down
wait_until has_event link_down
ip link set vcan0 up
wait_until has_event link_up
cansend vcan0 002#02
stop_recorder
