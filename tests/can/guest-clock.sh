# shellcheck shell=bash
grep -q '^host / 9p ' /proc/mounts || { echo "this sets the clock, so it runs only in the guest" >&2 && exit 1; }
today=$(date +%s)
trap 'date -s "@$today"' EXIT
date -s 1970-01-02

# A second recorder has so little room that it evicts all the time.
busrec run --json --can vcan0 --output small --roll 200ms --max-bytes 64KiB >small.out 2>small.err &
small=$!
start_recorder --can vcan0 --roll 1s --trigger 'bang=can.id == 0x666' --before 1s --after 1s --incidents incidents
wait_until grep -qs '^recording ' small.err
start_candump vcan0 sent.log
cangen vcan0 -g 20 -I 123 -L 8 -D i &
sender=$!

# The first step comes after its trigger, and the second before.
sleep 2
cansend vcan0 666#01
date -s '+50 years'
sleep 4
date -s '-1 hour'
cansend vcan0 666#02
sleep 2

kill "$sender"
wait "$sender" || true
kill -TERM "$small"
wait "$small"
stop_recorder
stop_candump vcan0

start_candump vcan1 played.log
keep play timeout 60 busplay play rec --json --to vcan0=vcan1 --rate 2
stop_candump vcan1
