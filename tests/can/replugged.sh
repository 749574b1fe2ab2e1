# shellcheck shell=bash
start_recorder --can vcan0 --can late0 --roll 100ms
has_events() { (($(busplay cat --json --layer events rec | grep -c "$1") >= $2)); }
for life in 1 2; do
  cansend vcan0 "00$life#"
  ip link add late0 up type vcan
  wait_until has_events link_up "$life"
  cansend late0 "10$life#"
  ip link delete late0
  wait_until has_events deleted "$life"
done
stop_recorder
