# shellcheck shell=bash
# A pcap file of one 1,500-byte frame, with an EtherType that no host answers.
{
  printf '\xd4\xc3\xb2\xa1\2\0\4\0\0\0\0\0\0\0\0\0\0\0\4\0\1\0\0\0'
  printf '\0\0\0\0\0\0\0\0\xdc\5\0\0\xdc\5\0\0\2\0\0\0\0\2\2\0\0\0\0\1\x88\xb5'
  head -c 1486 /dev/urandom
} >flood.pcap
start_recorder --can vcan0 --eth lo --queue-bytes 1MiB --max-bytes 64MiB

# The flood has a head start that fills the kernel's ring, so the queue overflows on any machine.
flood() { tcpreplay --topspeed --preload-pcap --loop 15000 -i lo flood.pcap; }
kill -STOP "${recorder:?}"
flood
cangen vcan0 -g 2 -I 123 -L 8 -D i -n 1000 &
sender=$!
kill -CONT "$recorder"
flood
wait "$sender"
stop_recorder
