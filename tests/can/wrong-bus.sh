# shellcheck shell=bash
numbered 1 1 >one.log
busrec import one.log --output rec
keep can-as-eth busrec run --eth vcan0 --output unused --duration 1s
keep eth-as-can busrec run --can lo --output unused --duration 1s
keep can-to-eth busplay play rec --to can0=lo
