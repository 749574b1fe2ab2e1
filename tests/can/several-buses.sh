# shellcheck shell=bash
# An exported log goes back on two buses through canplayer, into a recorder that also taps Ethernet.
numbered 40 100 | sed '2~2s/can0/can1/' >two.log
busrec import two.log --output two
busplay export two --output exported.log
start_recorder --can vcan0 --can vcan1 --eth lo
canplayer -t -I exported.log vcan0=can0 vcan1=can1
echo hello >/dev/udp/127.0.0.1/9
stop_recorder
