"""Incidents: exactly their window, on storage that may be small, full, stalled or cut off."""

import signal
from pathlib import Path

import pytest
from mcap.reader import make_reader

from support import disk, pcap, recording
from support.disk import MIB
from support.incidents import (
    BANG,
    DRIVE,
    ON_BANG,
    ON_THUD,
    THUD,
    Recorder,
    at,
    between,
    complete,
    ext4,
    fired,
    import_incidents,
    incomplete,
    marks,
    minute,
    stalled,
    wait_for_frame,
    write_triggers,
)
from support.pcap import MS, SECOND, frame, frames
from support.programs import busplay, busrec, imported
from support.serving import BOTH
from support.signals import read_with_foxglove
from support.someip import FIELD, Peer

SHORT = "--before=2s", "--after=1s"


@pytest.fixture
def store(tmp_path):
    return tmp_path / "incidents"


def window(incident):
    return incident["start_ns"], incident["end_ns"]


def held(incident):
    return recording.packets(Path(incident["path"]))


def test_under_load_an_incident_is_exactly_its_window_after_the_ring_forgot_it_and_the_same_offline(
    car, bench, tap, tmpfs, store, tmp_path
):
    ring = tmpfs(16 * MIB)
    flags = ON_BANG, "--before=1s", "--after=1s", "--roll=1s"
    recorder = bench.record(ring, *flags, "--max-bytes=6MiB", "--incidents", store)
    car.send([frame(n, BANG if n == 5000 else 700) for n in range(18_000)], per_second=3000)
    sent = tap.take(18_000)
    recorder.wait_until(lambda: complete(store), "the incident")
    summary = recorder.stop().json

    [live], [offline] = summary["incidents"], import_incidents(tmp_path / "offline", sent, *flags)
    bang = sent[5000].time_ns
    wanted = between(sent, bang - SECOND, bang + SECOND)
    assert summary["sources"]["bench0"]["written"] == len(sent)
    assert recording.packets(recording.files(ring)[0])[0].time_ns > bang
    assert held(live) == held(offline) == wanted
    assert Path(live.pop("path")).name == Path(offline.pop("path")).name
    assert live == offline
    assert (live["reasons"], live["complete"], live["cut_short"]) == ({"bang": 1}, True, [])
    assert window(live) == (bang - SECOND, bang + SECOND)


def test_100_triggers_cost_no_frame_and_importing_the_ring_gives_the_same_incidents(
    car, bench, rec, store, tmp_path
):
    flags = [f"--trigger=size{size}=eth.len == {size}" for size in range(100, 200)]
    flags += "--before=200ms", "--after=200ms", "--roll=1s"
    sent = [frame(n, 90 + n // 50 if n % 50 == 0 and 500 <= n < 5500 else 300) for n in range(6000)]
    recorder = bench.record(rec, *flags, "--incidents", store)
    car.send(sent, per_second=3000)
    recorder.wait_until(lambda: complete(store) and not incomplete(store), "the incident")
    live = recorder.stop().json["incidents"]

    packets = recording.packets(rec)
    offline = import_incidents(tmp_path / "offline", packets, *flags)
    assert [packet.data for packet in packets] == sent
    assert marks(rec) == [(f"size{len(data)}", time_ns) for time_ns, data in packets if len(data) < 200]
    assert marks(store) == marks(rec) == marks(tmp_path / "offline/incidents")
    assert sum(len(incident["reasons"]) for incident in live) == 100
    assert [(i["reasons"], window(i)) for i in live] == [(i["reasons"], window(i)) for i in offline]
    assert [held(incident) for incident in live] == [between(packets, *window(i)) for i in offline]


def test_windows_that_overlap_merge_with_every_reason_and_others_stay_apart(tmp_path, store):
    packets = minute({10: THUD, 12: BANG, 14.5: BANG, 30: BANG})

    merged, apart = import_incidents(tmp_path, packets, ON_BANG, ON_THUD, *SHORT, "--roll=1s")

    assert [path.name for path in sorted(store.iterdir()) if path.is_dir()] == [
        "00000001_20260921T141330Z_thud",
        "00000002_20260921T141350Z_bang",
    ]
    assert (merged["reasons"], window(merged)) == ({"thud": 1, "bang": 2}, (at(8), at(15.5)))
    assert (apart["reasons"], window(apart)) == ({"bang": 1}, (at(28), at(31)))
    assert fired(Path(merged["path"])) == [("thud", 10), ("bang", 12), ("bang", 14.5)]
    assert held(merged) == between(packets, at(8), at(15.5))
    assert held(apart) == between(packets, at(28), at(31))


def test_a_chain_of_triggers_is_split_at_the_maximum_length_and_nothing_falls_between(tmp_path):
    times = range(10, 41, 2)
    packets = minute(dict.fromkeys(times, BANG))

    chain = import_incidents(tmp_path, packets, ON_BANG, *SHORT, "--incident-max-length=10s")

    assert len(chain) in (4, 5)
    assert max(end - start for start, end in map(window, chain)) <= 10 * SECOND
    assert [held(incident) for incident in chain] == [between(packets, *window(i)) for i in chain]
    assert sorted({packet for i in chain for packet in held(i)}) == between(packets, at(8), at(41))
    assert sum(incident["reasons"]["bang"] for incident in chain) == len(times)
    assert {time for _, time in fired(tmp_path / "incidents")} == set(times)


@pytest.mark.parametrize("thud", [20.5, 25], ids=["within-the-window", "after-its-end"])
def test_a_later_trigger_that_reaches_further_back_widens_the_incident(tmp_path, thud):
    near, far = {"when": f"eth.len == {BANG}"}, {"when": f"eth.len == {THUD}", "before": "15s"}
    config = write_triggers(tmp_path / "c.toml", bang=near, thud=far)
    packets = minute({20: BANG, thud: THUD})

    [incident] = import_incidents(tmp_path, packets, config, *SHORT, "--roll=1s")

    played = busplay("cat", "--json", "--layer=frames", incident["path"]).json_lines
    wanted = between(packets, at(thud - 15), at(thud + 1))
    assert (incident["reasons"], window(incident)) == ({"bang": 1, "thud": 1}, (at(thud - 15), at(thud + 1)))
    assert sorted(held(incident)) == wanted
    assert [line["time_ns"] for line in played] == [packet.time_ns for packet in wanted]


def test_a_window_that_the_recording_does_not_fill_says_so_and_is_no_fault(tmp_path):
    packets = minute({1: BANG, 30: BANG, 59.5: BANG})

    early, whole, late = import_incidents(tmp_path, packets, ON_BANG, *SHORT)

    assert (held(early), held(late)) == (packets[:20], packets[575:])
    assert [len(incident["cut_short"]) for incident in (early, whole, late)] == [1, 0, 1]
    assert early["cut_short"] != late["cut_short"]
    assert busplay("info", "--json", early["path"]).json["start_ns"] == packets[0].time_ns
    for incident in early, whole, late:
        assert incident["complete"]
        assert [why for why, _ in marks(Path(incident["path"]), "cut_short")] == incident["cut_short"]


@pytest.mark.parametrize("name", ["../../up", "a/b", "..", "ends.part", "x" * 200], ids=lambda name: name[:9])
def test_an_awkward_name_stays_in_its_directory_and_whole_in_the_mark(tmp_path, store, name):
    import_incidents(tmp_path, minute({10: BANG}), f"--trigger={name}=eth.len == {BANG}", *SHORT)

    [incident] = complete(store)
    assert {file.parent for file in recording.files(tmp_path)} == {tmp_path / "rec", incident}
    assert fired(incident) == [(name, 10)]


@pytest.fixture(scope="module")
def emergency(tmp_path_factory):
    """The second around the demo drive's drop to emergency mode at 20.1025 s, and the whole drive."""
    place = tmp_path_factory.mktemp("emergency")
    flags = [f"--describe={DRIVE / name}" for name in ("chassis.dbc", "vehicle.fibex.xml")]
    flags += '--trigger=emergency=Vehicle.Mode == "Emergency"', "--before=500ms", "--after=500ms"
    rec = imported(place / "rec", *sorted(DRIVE.glob("*.gz")), *flags, "--incidents", place / "incidents")
    [incident] = complete(place / "incidents")
    return incident, rec


def test_independent_readers_find_every_layer_of_the_window(emergency):
    def data(rec):
        wanted = [m for m in recording.messages(rec) if not m.topic.endswith(("/state", "/events"))]
        return sorted((m.time_ns, m.topic, repr(m.value)) for m in wanted)

    incident, rec = emergency
    start = at(19.602) + MS // 2

    assert data(incident) == [each for each in data(rec) if start <= each[0] < start + SECOND]
    files = recording.files(incident)
    speeds = [m.speed for file in files for m in recording.read_with_rosbags(file, "/can0/signals/Chassis")]
    assert (len(speeds), speeds[0], speeds[-1]) == (50, 20, pytest.approx(15.91))
    assert sorted(incident.iterdir()) == files
    busplay("verify", incident)


def test_a_zstd_incident_is_read_by_every_reader(tmp_path):
    packets = minute({10: BANG})
    wanted = between(packets, at(8), at(11))
    data = [packet.data for packet in wanted]

    [incident] = import_incidents(tmp_path, packets, ON_BANG, *SHORT, "--incident-compression=zstd")

    [file] = recording.files(Path(incident["path"]))
    with file.open("rb") as stream:
        assert {chunk.compression for chunk in make_reader(stream).get_summary().chunk_indexes} == {"zstd"}
    assert held(incident) == wanted
    assert [value.data.tobytes() for value in recording.read_with_rosbags(file, "/frames")] == data
    for reader in "indexed", "streaming":
        assert [bytes(value["data"]) for value in read_with_foxglove(file, reader)["/eth0/frames"]] == data
    for flag, kept in [
        ("--topic=*", wanted),
        (f"--filter=eth.len == {BANG}", [packets[100]]),
        ("--start=/eth0/frames#26", wanted[25:]),
    ]:
        lines = busplay("cat", file, "--json", "--layer=frames", flag).json_lines
        assert [line["time_ns"] for line in lines] == [packet.time_ns for packet in kept]
    busplay("verify", file)


def test_an_incident_carries_its_descriptions_and_its_trigger_is_a_place_to_start(emergency):
    flags = "--json", "--start=emergency", "--layer=messages", '--filter=Vehicle.Mode == "Emergency"'

    first, *_ = busplay("cat", emergency[0], *flags).json_lines
    [earliest, *_] = busplay("cat", emergency[0], "--json", "--start=emergency").json_lines

    assert first["time_ns"] == earliest["time_ns"] == at(20.102) + MS // 2


def test_an_incident_opens_with_the_state_and_serves_a_real_client_alone(emergency, serve, bench):
    incident, _ = emergency
    player = serve(incident, "--wait-for-subscribers=1")
    client = Peer(bench, "someip", "client", *BOTH)
    client.wait_for("event", 2, id=FIELD)
    player.wait()

    # The mode became Automatic at 8 s, and the last offer was at 19 s: both before the window.
    state = recording.messages(recording.files(incident)[0], "/eth0/state")
    assert {0x8100, FIELD} <= {message.value.method_id for message in state}
    assert client.payloads(id=FIELD) == [b"\1", b"\2"]


def test_the_part_before_survives_a_power_cut_and_stays_visibly_incomplete(car, bench, rec, store, tmp_path):
    flags = ON_BANG, "--before=1min", "--after=1min", "--incidents", store
    sent = [*frames(500), frame(500, BANG)]
    recorder = bench.record(rec, *flags)
    car.send(sent)
    recorder.wait_until(
        lambda: any(recording.holds(part, sent[-2]) for part in incomplete(store)), "the copy"
    )
    assert complete(store) == []
    recorder.stop(code=None, how=signal.SIGKILL)

    # The ring was in RAM, so the next start has a new one.
    recorder = bench.record(tmp_path / "new", *flags)
    car.send([frame(501, BANG)])
    recorder.stop()

    [part], [following] = incomplete(store), complete(store)
    assert recording.frames(part) in (sent, sent[:-1])
    assert [name for name, _ in marks(part)] == ["bang"]
    assert sorted(part.iterdir()) == recording.files(part)
    assert [recording.sequence_of(path) for path in (part, following)] == [1, 2]


@pytest.fixture
def ranked(tmp_path):
    """Flags under which a thud outranks a bang, and the budget holds three `burst`s."""
    bang, thud = {"when": f"eth.len == {BANG}", "priority": 1}, {"when": f"eth.len == {THUD}", "priority": 9}
    config = write_triggers(tmp_path / "c.toml", bang=bang, thud=thud)
    return config, "--before=1ms", "--after=400ms", "--hold-off=1ms", "--incidents-max-bytes=1MiB"


def burst(size):
    return [frame(0, size), *frames(190, 1500)]


def sequences(store):
    return [recording.sequence_of(path) for path in complete(store)]


def test_the_oldest_of_the_lowest_priority_goes_first_and_a_restart_remembers(car, bench, rec, store, ranked):
    def provoke(recorder, size, sequence):
        car.send(burst(size))
        recorder.wait_until(lambda: sequence in sequences(store), f"incident {sequence}")

    (store / "theirs").mkdir(parents=True)
    (store / "theirs/notes.txt").write_text("precious")
    recorder = bench.record(rec, *ranked, "--incidents", store)
    for sequence, size in enumerate([THUD, BANG, BANG, BANG], start=1):
        provoke(recorder, size, sequence)
    recorder.stop()
    assert sequences(store) == [1, 3, 4]

    recorder = bench.record(rec, *ranked, "--incidents", store)
    provoke(recorder, BANG, 5)
    recorder.stop()

    assert sequences(store) == [1, 4, 5]
    assert sum(file.stat().st_size for file in recording.files(store)) <= MIB
    assert (store / "theirs/notes.txt").read_text() == "precious"


def test_a_lesser_incident_never_displaces_a_greater_one(car, bench, store, ranked, tmp_path):
    thuds = [packet for second in (1, 3, 5) for packet in pcap.timed(burst(THUD), start_ns=at(second))]
    import_incidents(tmp_path, thuds, *ranked)
    before = {file: file.read_bytes() for file in recording.files(store)}
    recorder = bench.record(tmp_path / "ring", *ranked, "--incidents", store)
    car.send(burst(BANG))
    result = recorder.stop(code=3)

    assert len(before) >= 3
    assert {file: file.read_bytes() for file in before} == before
    assert sum(file.stat().st_size for file in store.rglob("*.mcap*")) <= MIB
    assert "budget" in result.stderr


def test_full_storage_costs_the_ring_nothing_is_reported_and_is_used_again(car, bench, rec, tmpfs):
    store = tmpfs(4 * MIB)
    recorder = Recorder(bench, rec, ON_BANG, "--before=100ms", "--after=400ms", "--incidents", store)
    disk.fill(store / "theirs")
    car.send(burst(BANG))
    recorder.process.wait_until(lambda: "space" in recorder.process.log, "a report")
    wait_for_frame(recorder.process, rec, burst(BANG)[-1])
    recorder.process.wait_until(lambda: recording.holds(rec, b"storage_fault"), "its event")
    (store / "theirs").unlink()
    car.send(burst(BANG))
    failed, saved = recorder.process.stop(code=3).json["incidents"]

    assert recording.frames(rec) == burst(BANG) * 2
    assert (failed["complete"], incomplete(store)) == (False, [Path(failed["path"])])
    assert "space" in failed["cut_short"][0]
    assert [packet.data for packet in held(saved)] == burst(BANG)


@pytest.mark.usefixtures("private_mounts")
def test_stalled_storage_costs_the_ring_nothing_and_the_hole_is_reported(car, bench, rec, store):
    bursts = [frames(700, 1500, first=n * 700) for n in range(8)]
    flags = ON_BANG, "--after=1min", "--keep=eth.len == 1500", "--max-bytes=4MiB", "--incidents", store
    with ext4(store, 64 * MIB):
        recorder = Recorder(bench, rec, *flags)
        with stalled(store):
            car.send([frame(0, BANG)])
            for count, sent in enumerate(bursts, start=1):
                car.send(sent)
                recorder.wait_for_count(1 + 700 * count)
            wait_for_frame(recorder.process, rec, bursts[-1][-1])
            meanwhile = recorder("status")["incidents"]
        result = recorder.process.stop(code=3)
        [incident] = result.json["incidents"]

        assert result.json["sources"]["bench0"]["written"] == 5601
        assert recording.frames(rec)[-1400:] == bursts[-2] + bursts[-1]
        assert sum(file.stat().st_size for file in recording.files(rec)) <= 4 * MIB
        assert len(held(incident)) < 5601
        assert any("evict" in why for why in incident["cut_short"])
        assert [why for why, _ in marks(Path(incident["path"]), "cut_short")] == incident["cut_short"]
        assert recording.flat(result.json["kept"]["bench0"])["written"] == len(
            recording.frames(store / "kept")
        )
        assert [each["complete"] for each in meanwhile] == [False]


def test_keep_stores_the_small_topic_for_good_while_the_ring_forgets(car, bench, rec, store):
    sent = [frame(n, 64 if n % 50 == 0 else 1500) for n in range(4200)]
    recorder = Recorder(bench, rec, "--max-bytes=4MiB", "--keep=eth.len == 64", "--incidents", store)
    for end in range(700, 4201, 700):
        car.send(sent[end - 700 : end])
        recorder.wait_for_count(end)
    summary = recorder.process.stop().json

    assert sent[0] not in recording.frames(rec)
    assert recording.frames(store / "kept") == sent[::50]
    assert recording.flat(summary["kept"]["bench0"])["written"] == 84
    assert complete(store) == []


def test_keep_needs_a_place(rec, tmp_path):
    capture = pcap.write(tmp_path / "in.pcap", packets := minute({10: BANG}))
    flag = f"--keep=eth.len == {BANG}"

    assert "--keep-output" in busrec("import", capture, "--output", rec, flag, code=2).error
    imported(rec, capture, flag, "--keep-output", tmp_path / "small")
    assert (recording.packets(rec), recording.packets(tmp_path / "small")) == (packets, [packets[100]])
