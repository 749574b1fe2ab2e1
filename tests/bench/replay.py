"""The highest rate of replay, read from the receiving interface's counter."""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from bench import traffic
from bench.benchmark import Benchmark, Figures, Goal, user_and_system_ticks
from support.hosts import two_hosts
from support.process import Arg
from support.programs import BUSPLAY, imported

RATE, TCPREPLAY, LIMIT = "frames a second", "tcpreplay -K -t", "sendmmsg loop"
WARM_UP_S = 0.2


@contextmanager
def flat_out(mix: str, seconds: int) -> Iterator[Benchmark]:
    with traffic.ram_disk() as place, two_hosts() as hosts:
        hosts.bench.mute()
        drive = traffic.long_drive(mix)
        rec = imported(place / "rec", drive)
        resident = hosts.bench.start("sh", "-c", "echo up >&2; exec sleep infinity")
        resident.wait_for_log("up")

        def received() -> int:
            _bytes, frames, *_ = Path(f"/proc/{resident.pid}/net/dev").read_text().split("bench0:")[1].split()
            return int(frames)

        def rate(*command: Arg) -> Figures:
            """Counts from when frames flow, so that nobody pays for starting or preloading."""
            idle = received()
            with hosts.car.start(*command) as sender:
                sender.wait_until(lambda: received() > idle, "its first frame")
                time.sleep(WARM_UP_S)
                start, before = time.monotonic(), received()
                user_before, system_before = user_and_system_ticks(sender.pid)
                time.sleep(seconds)
                per_second = (received() - before) / (time.monotonic() - start)
                user, system = user_and_system_ticks(sender.pid)
                assert sender.running, sender.log
            user, system = user - user_before, system - system_before
            return {RATE: per_second, "sending thread in the kernel, %": 100 * system / (user + system)}

        play: list[Arg] = [BUSPLAY, "play", rec, "--to=eth0=car0", "--rate=max", "--loop=0"]
        every_core = ",".join(map(str, os.sched_getaffinity(0)))
        yield Benchmark(
            f"Replaying {mix} traffic flat out for {seconds} s, from LZ4 files of frames and messages",
            {
                "busplay": partial(rate, "taskset", "--cpu-list", every_core, *play),
                "busplay on one core": partial(rate, *play),
                TCPREPLAY: partial(rate, "tcpreplay", "-K", "-t", "--loop=0", "-i", "car0", drive),
                LIMIT: partial(rate, traffic.send_loop(), "car0", drive, seconds + 10, 0),
                "transmit ring": partial(rate, traffic.send_loop(), "car0", drive, seconds + 10, "ring"),
            },
            [Goal(RATE, "at least", 1.2, TCPREPLAY), Goal(RATE, "at least", 0.9, LIMIT)],
        )
