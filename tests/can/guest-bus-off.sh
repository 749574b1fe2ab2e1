# shellcheck shell=bash
# No virtual controller goes bus-off. So a pseudo-terminal plays a serial adapter, and the kernel's
# own slcan driver takes the interface bus-off when the adapter reports it.
mkdir -p /dev/pts && mount -t devpts none /dev/pts
exec 3> >(python3 -S -c '
import fcntl, os, select, termios
adapter, port = os.openpty()
fcntl.ioctl(port, termios.TIOCSETD, (N_SLCAN := 17).to_bytes(4, "little"))
while said := os.read(source := select.select([0, adapter], [], [])[0][0], 100):
    if source != adapter:
        os.write(adapter, said)')
adapter_says() { printf '%s\r' "$1" >&3; }
has_event() { [[ $(busplay cat --json --layer events rec) == *"$1"* ]]; }
wait_until ip link set can2 up type can bitrate 500000

start_recorder --can can2 --can vcan0 --roll 100ms
adapter_says t001101
wait_until compgen -G 'rec/*.mcap'
adapter_says sb256256
wait_until has_event bus-off
cansend vcan0 003#03
numbered 50 100 >burst.log
keep play busplay play burst.log --json --to can0=can2
ip link set can2 down
ip link set can2 up
wait_until has_event link_up
adapter_says t002102
has_frame() { [[ $(busplay cat --json --layer frames rec) == *'"data":"02"'* ]]; }
wait_until has_frame
stop_recorder
