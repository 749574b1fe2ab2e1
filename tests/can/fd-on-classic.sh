# shellcheck shell=bash
numbered 20 1000 >fd.log
echo '(1790000001.000000) can0 456##1000102030405060708090A0B' >>fd.log
busrec import fd.log --output rec
start_candump can1 played.log
keep play busplay play rec --to can0=can0
stop_candump can0
keep classic-part busplay play rec --json --to can0=can0 --end 500ms
