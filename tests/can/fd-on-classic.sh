# shellcheck shell=bash
echo '(1790000000.000000) can0 456##1000102030405060708090A0B' >fd.log
busrec import fd.log --output rec
start_candump can1 played.log
keep play busplay play rec --to can0=can0
stop_candump can0
