uint8 DIRECTION_UNKNOWN=0
uint8 DIRECTION_RX=1
uint8 DIRECTION_TX=2

uint32 wire_length  # more than the length of data if the capture cut the frame short
uint8 direction     # seen from the capturing host
uint8[] data        # from the destination MAC on, VLAN tags in place
