"""Record for a long time with rolling, eviction, signals, triggers, incidents and `keep`.

Fails unless memory and file descriptors stay flat and every frame is accounted for.
"""

import argparse
import struct
import sys
import tempfile
import time
from pathlib import Path
from statistics import median
from typing import Any

from support import pcap, recording
from support.disk import MIB
from support.hosts import two_hosts
from support.incidents import DRIVE, complete
from support.load import Load, Usage, usage
from support.programs import busplay
from support.someip import BENCH, CAR, Flow, Message

PER_SECOND = 5000
BRAKING_PERIOD = 5 * PER_SECOND
FILTERED_SIZE, KEPT_SIZE, BULK_SIZE = 200, 300, 1000
BUDGET_MIB = {"ring": 32, "incidents": 16, "kept": 4}
MOST_GROWTH = 2 * MIB
FLAGS = [
    "--roll=2s",
    f"--describe={DRIVE / 'vehicle.fibex.xml'}",
    f"--filter=!(eth.len == {FILTERED_SIZE})",
    f"--keep=eth.len == {KEPT_SIZE}",
    "--trigger=braking=delta(Vehicle.Motion.Speed, 500ms) < -3",
    "--trigger=sample=every(13s)",
    "--before=2s",
    "--after=1s",
    f"--max-bytes={BUDGET_MIB['ring']}MiB",
    f"--incidents-max-bytes={BUDGET_MIB['incidents']}MiB",
    f"--keep-max-bytes={BUDGET_MIB['kept']}MiB",
]

FLOW = Flow((CAR, 30509), (BENCH, 30510))
# The speed rises slowly, and falls at once at the end of each period.
MOTION = [FLOW.udp(Message(payload=struct.pack(">ff", 10 + n / 100, 0))) for n in range(1000)]


def make_frame(number: int) -> bytes:
    if size := {0: FILTERED_SIZE, 1: KEPT_SIZE, 2: BULK_SIZE}.get(number % 10):
        return pcap.frame(number, size)
    return MOTION[number % BRAKING_PERIOD * len(MOTION) // BRAKING_PERIOD]


def soak(places: dict[str, Path], seconds: int) -> tuple[int, list[Usage], Any]:
    """How many frames were sent, the recorder's usage in each second, and its summary."""
    samples = []
    with two_hosts() as hosts:
        hosts.bench.mute()
        outputs = "--incidents", places["incidents"], "--keep-output", places["kept"]
        recorder = hosts.bench.record(places["ring"], *FLAGS, *outputs)
        with Load(hosts.car, PER_SECOND, make_frame) as load:
            for second in range(1, seconds + 1):
                time.sleep(1)
                assert recorder.running, f"the recorder ended:\n{recorder.log}"
                samples.append(now := usage(recorder.pid))
                if second % 60 == 0:
                    held = f"{now.descriptors} descriptors, {now.unfinished_files} of them files"
                    figures = f"{now.rss / MIB:.1f} MiB, {held}, {load.sent} frames"
                    print(f"minute {second // 60}: {figures}", file=sys.stderr)
        result = recorder.stop(code=None)
    for line in result.stderr.splitlines():
        if line.startswith("warning") and "evicted the incident" not in line:
            print(line, file=sys.stderr)
    assert result.code in (0, 3), result.stderr
    return load.sent, samples, result.json


def judge(places: dict[str, Path], sent: int, samples: list[Usage], summary: Any) -> dict[str, bool]:
    """Each figure, and whether it is as it should be."""
    # The first quarter is for warming up. A leak raises the floor, which a passing peak does not.
    quarter = len(samples) // 4
    early, late = samples[quarter : 2 * quarter], samples[-quarter:]
    rss = [median(each.rss for each in part) for part in (early, late)]
    # Whether a sample meets an open file depends on its phase to the rolls, so those count apart.
    fds = [min(each.descriptors - each.unfinished_files for each in part) for part in (early, late)]
    unfinished = min(each.unfinished_files for each in late)
    peak = max(each.rss for each in samples)
    counts = summary["sources"]["bench0"]
    written, filtered, dropped = counts["written"], counts["filtered"], sum(counts["dropped"].values())
    saved = sum(each["complete"] for each in summary["incidents"])
    left = len(complete(places["incidents"]))
    verdicts = {
        f"memory: {rss[0] / MIB:.1f} MiB in the second quarter, {rss[1] / MIB:.1f} in the last, "
        f"{peak / MIB:.1f} at most": rss[1] - rss[0] <= MOST_GROWTH,
        f"descriptors: {fds[0]} in the second quarter, {fds[1]} in the last": fds[1] <= fds[0],
        f"open files besides: {unfinished} at the fewest in the last": unfinished <= len(places),
        f"frames: {sent} sent = {written} written + {filtered} filtered + {dropped} dropped": (
            sent == written + filtered + dropped and filtered > 0
        ),
        f"signals: {counts['signals']} decoded": counts["signals"] > 0,
        f"files: {summary['files']} written, {summary['evicted']} evicted": summary["evicted"] > 0,
        f"incidents: {saved} saved, {left} left": 0 < left < saved,
    }
    for name, place in places.items():
        size = sum(file.stat().st_size for file in recording.files(place)) / MIB
        damage = busplay("info", "--json", place, code=None).json["damage"]
        figures = f"{name}: {size:.1f} of {BUDGET_MIB[name]} MiB, damaged in {len(damage)} places"
        verdicts[figures] = 0 < size <= BUDGET_MIB[name] and not damage
    return verdicts


def main() -> int:
    parser = argparse.ArgumentParser(prog="tests/soak/run", description=__doc__)
    parser.add_argument("--minutes", type=int, default=20, help="how long to record (default: 20)")
    minutes = parser.parse_args().minutes
    if minutes < 1:
        parser.error("--minutes must be at least 1")
    with tempfile.TemporaryDirectory() as scratch:
        places = {name: Path(scratch, name) for name in BUDGET_MIB}
        sent, samples, summary = soak(places, minutes * 60)
        verdicts = judge(places, sent, samples, summary)
    print(
        f"{minutes} min at {sent // len(samples)} frames/s, {samples[-1].cpu_s / len(samples):.0%} of a core"
    )
    for figures, is_fine in verdicts.items():
        print("ok    " if is_fine else "FAILED", figures)
    return 0 if all(verdicts.values()) else 1


if __name__ == "__main__":
    sys.exit(main())
