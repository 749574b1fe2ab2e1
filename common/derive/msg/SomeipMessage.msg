uint16 INSTANCE_UNKNOWN=65535
uint8 TRANSPORT_TCP=6
uint8 TRANSPORT_UDP=17

uint16 service_id
uint16 method_id
uint16 client_id
uint16 session_id
uint16 instance_id           # as Service Discovery gave it
uint16 source_port
uint16 destination_port
uint8 protocol_version
uint8 interface_version
uint8 message_type           # without the TP flag
uint8 return_code
uint8 transport
uint8 direction              # as in EthernetFrame
bool was_segmented           # it came in SOME/IP-TP segments
uint8[] source_address       # 4 bytes, or 16 for IPv6
uint8[] destination_address
uint8[] payload
