# shellcheck shell=bash
# No virtual controller goes bus-off by itself. This sends the error frame with which a driver
# reports it, takes the bus away, and restarts it as an operator would.
start_recorder --can can0 --can vcan0 --roll 100ms
has_event() { [[ $(busplay cat --json --layer events rec) == *"$1"* ]]; }
trap 'ip link set vcan0 up' EXIT
cansend vcan0 20000040#0000000000000000
wait_until compgen -G 'rec/*.mcap'
ip link set vcan0 down
wait_until has_event link_down
cansend can1 001#01
ip link set vcan0 up
wait_until has_event link_up
cansend vcan0 002#02
stop_recorder
