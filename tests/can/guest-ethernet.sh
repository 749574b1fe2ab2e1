# shellcheck shell=bash
# Faults of Ethernet that need a kernel of our own: fq_codel, and a limit that all namespaces share.
sysctl -qw net.ipv6.conf.default.disable_ipv6=1
ip link add near type veth peer far
ip link set near up && ip link set far up
is_up() { [ "$(cat /sys/class/net/near/operstate)" = up ]; }
wait_until is_up
python3 -S -c '
import struct, sys
frame = bytes.fromhex("020000000002 020000000001 88b5") + bytes(986)
records = (struct.pack("<4I", 1790000000, n * 1000, 1000, 1000) + frame for n in range(300))
sys.stdout.buffer.write(struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 1) + b"".join(records))' >in.pcap
busrec import in.pcap --output drive

tc qdisc add dev near root handle 1: tbf rate 1mbit burst 2000 limit 10mb
tc qdisc add dev near parent 1:1 fq_codel
keep slow busplay play drive --json --to eth0=near
keep arrived ip -json -statistics link show far
tc qdisc delete dev near root

start_recorder --eth far
# A queue hands frames on in a burst, before the backlog that takes them is served.
backlog=$(sysctl -n net.core.netdev_max_backlog)
sysctl -qw net.core.netdev_max_backlog=1
tc qdisc add dev near root tbf rate 8bit burst 2000 limit 10mb
tcpreplay --topspeed --limit 50 -i near in.pcap >/dev/null
tc qdisc change dev near root tbf rate 1gbit burst 1mb limit 10mb
tcpreplay --topspeed --limit 1 -i near in.pcap >/dev/null
sysctl -qw net.core.netdev_max_backlog="$backlog"
stop_recorder
ip link delete near
