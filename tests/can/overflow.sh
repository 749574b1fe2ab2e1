# shellcheck shell=bash
# Far more frames than a socket holds arrive while the recorder cannot run.
start_recorder --can vcan0
kill -STOP "${recorder:?}"
cangen vcan0 -g 0 -I 123 -L 8 -D i -n 40000
kill -CONT "$recorder"
# The kernel reports drops with the next frame that it delivers.
wait_until compgen -G 'rec/*.mcap*'
cansend vcan0 124#
stop_recorder
