# shellcheck shell=bash
# A burst thirty times as long as the send queue, heard at the other end of the bus.
numbered 300 1 >burst.log
busrec import burst.log --output burst
start_recorder --can can1
start_candump can1 played.log
slow_can0 40kbit
keep play busplay play burst --json --rate max --to can0=can0
keep queue tc -json -statistics qdisc show dev can0
stop_candump can0
stop_recorder
