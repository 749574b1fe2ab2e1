uint8 DIRECTION_UNKNOWN=0
uint8 DIRECTION_RX=1
uint8 DIRECTION_TX=2

uint32 id        # without flag bits; in an error frame, the SocketCAN error class
bool is_extended
bool is_remote
bool is_error
bool is_fd
bool brs
bool esi
uint8 dlc        # the four-bit length code
uint8 direction  # seen from the capturing host
uint8[] data
