"""A HIL run in lock step: the doors must lock at the first sign of motion, and unlock once parked.

The recording has a speed event (SOME/IP method 0x8001) and the marks "depart" and "parked".
The device under test answers the UDP datagram "state?" with "locked" or "unlocked".

    busplay play --to eth0=bench0 --control /tmp/play.sock &
    python3 door_lock.py /tmp/play.sock RECORDING DEVICE_ADDRESS DEVICE_PORT
"""

import argparse
import socket
import sys
from pathlib import Path

from player import Player, Status


def check(device: socket.socket, status: Status, expected: str) -> None:
    """The player is paused, so the device has been sent the drive up to here and no further."""
    device.send(b"state?")
    state = device.recv(100).decode()
    if state != expected:
        sys.exit(f"error: {state} at {status['offset_s']:.3f} s, but it should be {expected}")
    print(f"{state} at {status['offset_s']:.3f} s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("control", type=Path)
    parser.add_argument("recording", type=Path)
    parser.add_argument("address")
    parser.add_argument("port", type=int)
    args = parser.parse_args()

    with Player(args.control) as player, socket.socket(type=socket.SOCK_DGRAM) as device:
        device.settimeout(10)
        device.connect((args.address, args.port))
        try:
            player("open", recordings=[str(args.recording.resolve())])
            check(device, player("jump", to="depart"), "unlocked")
            check(device, player("step", to="someip.method == 0x8001"), "locked")
            check(device, player("play", until="parked"), "unlocked")
        finally:
            player("quit")


if __name__ == "__main__":
    main()
