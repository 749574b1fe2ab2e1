# shellcheck shell=bash
# A queue that all but stands still, as when no other node acknowledges.
numbered 100 1 >burst.log
busrec import burst.log --output burst
slow_can0 8bit
keep play busplay play burst --json --rate max --to can0=can0
keep queue tc -json -statistics qdisc show dev can0
