# shellcheck shell=bash
# Every kind of frame goes through cansend, busrec and busplay, with candump watching both ends.
start_recorder --can vcan0 --roll 100ms
start_candump vcan0 sent.log
for frame in 123#DEADBEEF 000# 1FFFFFFF#0102030405060708 00000123#01 321#R 321#R5 12345678#R; do
  cansend vcan0 "$frame"
done
wait_until compgen -G 'rec/*.mcap'
for frame in 20000004#0004000000000000 456##0AA 456##1000102030405060708090A0B \
  "1ABCDEF0##3$(printf '5A%.0s' {1..64})"; do
  cansend vcan0 "$frame"
done
stop_recorder
stop_candump vcan0

start_candump vcan1 played.log
keep play busplay play rec --json --rate max --to vcan0=vcan1
stop_candump vcan1
