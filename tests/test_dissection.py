"""Generated SOME/IP traffic, judged by what was put in and by tshark."""

import random
from collections import defaultdict
from xml.etree import ElementTree

import pytest

from support import recording
from support.process import run
from support.programs import busplay
from support.recording import SD_TOPIC, faults, someip_data
from support.someip import (
    ACK,
    BENCH,
    CAR,
    ERROR,
    FIN,
    FIND,
    NOTIFICATION,
    OFFER,
    REQUEST,
    REQUEST_NO_RETURN,
    RESPONSE,
    SD_GROUP,
    SD_PORT,
    SERVER_COOKIE,
    SERVICE,
    SUBSCRIBE,
    SYN,
    TCP,
    TP_FLAG,
    UDP,
    Entry,
    Flow,
    Message,
    endpoint,
    option,
    packed,
    sd,
)

MULTICAST_SD = Flow((CAR, SD_PORT), (SD_GROUP, SD_PORT))


def dissect(capture, ports):
    """Each packet as tshark sees it."""
    rules = [f"-d{layer}.port=={port},someip" for layer in ("udp", "tcp") for port in ports]
    result = run("tshark", "-nr", capture, "-Tpdml", "-otcp.reassemble_out_of_order:TRUE", *rules)
    return ElementTree.fromstring(result.stdout).findall("packet")


def shown(node, name):
    return [field.get("show") for field in node.iterfind(f".//field[@name='{name}']")]


def number(node, name):
    return int(shown(node, name)[0], 0)


def messages_by_tshark(capture, ports):
    found = defaultdict(list)
    for packet in dissect(capture, ports):
        for node in packet.iterfind("proto[@name='someip']"):
            names = "methodid messagetype serviceid clientid sessionid interfaceversion returncode"
            method, kind, *rest = (number(node, f"someip.{name}") for name in names.split())
            payload = shown(node, "someip.tp.reassembled.data" if kind & TP_FLAG else "someip.payload")
            if rest[0] != 0xFFFF and (payload or not kind & TP_FLAG):
                [port] = shown(packet, "udp.srcport") + shown(packet, "tcp.srcport")
                content = bytes.fromhex("".join(payload).replace(":", ""))
                found[int(port)].append(Message(method, content, kind & ~TP_FLAG, *rest))
    return found


def any_message(rng, session, size):
    kind = rng.choice([REQUEST, REQUEST_NO_RETURN, NOTIFICATION, RESPONSE, ERROR])
    is_event = kind == NOTIFICATION
    return Message(
        method=rng.randint(1, 4) | is_event << 15,
        payload=rng.randbytes(size),
        type=kind,
        service=rng.choice([0x0101, SERVICE, 0xABCD]),
        client=0 if is_event else rng.randint(1, 0xFFFF),
        session=session,
        interface=rng.randint(0, 9),
        code=rng.randint(1, 10) if kind == ERROR else 0,
    )


def disturbed(rng, parts):
    """In any order and with repeats, but complete only with the last."""
    *early, last = rng.sample(parts, len(parts))
    early += rng.sample(early, len(early) // 3)
    return [*rng.sample(early, len(early)), last]


def over_udp(rng, flow):
    sent, frames = [], []
    for session in range(1, 100, 5):
        way = rng.choice(["several", "fragments", "tp"])
        if way == "several":
            new = [
                any_message(rng, session + n, rng.choice([0, 1, 7, 250])) for n in range(rng.randint(1, 5))
            ]
            frames.append(flow.udp(b"".join(map(bytes, new))))
        else:
            new = [any_message(rng, session, rng.randint(1500, 5000))]
            if way == "tp":
                frames += map(flow.udp, disturbed(rng, new[0].segments(rng.choice([512, 1392]))))
            else:
                frames += disturbed(rng, flow.fragments(new[0], 1232, flow.source[1] % 100 * 100 + session))
        sent += new
    return sent, frames


def over_tcp(rng, flow):
    sent = [any_message(rng, session, rng.choice([0, 3, 40, 300, 4000])) for session in range(1, 40)]
    stream = b"".join(bytes(SERVER_COOKIE) * (rng.random() < 0.2) + bytes(message) for message in sent)
    first = rng.choice([rng.getrandbits(32), 2**32 - len(stream) // 2])
    frames, at = [], 0
    while at < len(stream):
        size = rng.choice([1, 9, 16, 100, 1400])
        frames.append(flow.tcp(first + 1 + at, stream[at : at + size]))
        at += size
    for n in rng.sample(range(1, len(frames) - 1), 6):
        frames[n], frames[n + 1] = frames[n + 1], frames[n]
    for n in rng.sample(range(len(frames)), 6):
        frames.insert(n + rng.randint(1, 4), frames[n])
    return sent, [flow.tcp(first, flags=SYN), *frames, flow.tcp(first + 1 + len(stream), flags=FIN)]


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("known_by", ["sd", "header", "flag"])
def test_generated_traffic_gives_the_messages_put_in_as_tshark_does(take, tmp_path, known_by, seed):
    rng = random.Random(f"{known_by}{seed}")
    flows, sent, queues, offers = {}, {}, [], []
    for carry, transport in ((over_udp, UDP), (over_tcp, TCP)):
        for here, there in ((CAR, BENCH), ("fd00::1", "fd00::2")):
            port = 31001 + len(flows)
            flow = Flow(
                (here, port), (there, port + 9000), rng.choice(["", "8100 0064", "88a8 0005 8100 2007"])
            )
            sent[port], frames = carry(rng, flow)
            flows[port] = (packed(here), packed(there), port + 9000, transport)
            queues.append(frames)
            offers.append(Entry(OFFER, (endpoint(flow.source, transport),), instance=port))
    turns = [iter(queue) for queue in queues]
    order = [n for n, queue in enumerate(queues) for _ in queue]
    frames = [MULTICAST_SD.udp(sd(offers))] * (known_by == "sd")
    frames += [next(turns[n]) for n in rng.sample(order, len(order))]

    rec = take(frames, *(f"--someip-port={port}" for port in flows if known_by == "flag"))

    got = defaultdict(list)
    for message in someip_data(rec):
        m = message.value
        got[m.source_port].append(Message.recorded(m))
        assert message.topic == f"/eth0/someip/s{m.service_id:04x}/m{m.method_id:04x}"
        way = bytes(m.source_address), bytes(m.destination_address), m.destination_port, m.transport
        assert way == flows[m.source_port]
    assert got == sent
    assert faults(rec) == {}
    assert got == messages_by_tshark(tmp_path / "in.pcap", flows)


def sd_by_tshark(packet):
    """A packet's SD entries, in the form of `busplay cat --json`."""

    def option_of(node):
        kind = number(node, "someipsd.option.type")
        if kind == 1:
            return {"kind": "configuration", "items": shown(node, "someipsd.option.config_string_element")}
        if kind == 2:
            values = {key: number(node, f"someipsd.option.{key}") for key in ("priority", "weight")}
            return {"kind": "load_balancing", **values}
        if unknown := shown(node, "someipsd.option.unknown_data"):
            content = shown(node, "someipsd.option.reserved")[0] + unknown[0]
            return {"kind": "other", "type": kind, "data": content.replace(":", "")}
        v6 = [f"[{address}]" for address in shown(node, "someipsd.option.ipv6address")]
        [address] = v6 + shown(node, "someipsd.option.ipv4address")
        found = {"address": f"{address}:{number(node, 'someipsd.option.port')}"}
        if kind < 0x10:
            found["transport"] = {TCP: "TCP", UDP: "UDP"}[number(node, "someipsd.option.proto")]
        return {"kind": ["endpoint", "multicast", "sd_endpoint"][kind >> 4], **found}

    def entry_of(node):
        values = defaultdict(int)
        for field in node.iterfind("field[@value]"):
            values[field.get("name").removeprefix("someipsd.entry.")] = int(field.get("value") or "0", 16)
        runs = [options[values[f"index{run}"] :][: values[f"numopt{run}"]] for run in (1, 2)]
        names = {"service": "serviceid", "instance": "instanceid", "major": "majorver", "minor": "minorver"}
        names |= {"ttl": "ttl", "eventgroup": "eventgroupid", "counter": "counter"}
        kinds = {FIND: ["find"] * 2, OFFER: ["offer", "stop_offer"], ACK: ["ack", "nack"]}
        kinds[SUBSCRIBE] = ["subscribe", "stop_subscribe"]
        found = {ours: values[theirs] for ours, theirs in names.items()}
        return {"kind": kinds[values["type"]][values["ttl"] == 0], "options": runs[0] + runs[1], **found}

    options = list(map(option_of, packet.iterfind(".//field[@name='someipsd.options']/field")))
    entries = list(map(entry_of, packet.iterfind(".//field[@name='someipsd.entry']")))
    return bool(number(packet, "someipsd.flags.reboot")), entries


def any_entry(rng):
    def at(*addresses):
        return rng.choice(addresses), rng.randint(40000, 60000)

    options = [
        endpoint(at("10.1.2.3", "fd00::12"), rng.choice([UDP, TCP])),
        endpoint(at("239.1.2.3", "ff14::4:5"), kind=0x14),
        endpoint(at("10.3.2.1", "fd00::21"), kind=0x24),
        option(1, b"\x0chostname=ecu\x04flag\x06empty=\0"),
        option(2, rng.randbytes(4)),
        option(0x77, rng.randbytes(5)),
    ]
    kind = rng.choice([FIND, OFFER, SUBSCRIBE, ACK])
    return Entry(
        kind,
        tuple(rng.sample(options, rng.randint(0, 4))),
        detail=rng.getrandbits(32 if kind in (FIND, OFFER) else 20),
        ttl=rng.choice([0, 3, 0x12345, 0xFFFFFF]),
        service=rng.randint(1, 0xFFFE),
        instance=rng.getrandbits(16),
        major=rng.getrandbits(8),
    )


def test_every_sd_entry_and_option_is_read_as_tshark_reads_it(take, tmp_path):
    rng = random.Random(1)
    entries = [[any_entry(rng) for _ in range(rng.randint(1, 5))] for _ in range(100)]
    sent = [sd(some, session, rng.random() < 0.5) for session, some in enumerate(entries, 1)]
    flows = MULTICAST_SD, Flow(("fd00::1", SD_PORT), ("ff14::4:0", SD_PORT), "8100 0064")

    rec = take([rng.choice(flows).udp(message) for message in sent])

    assert [Message.recorded(m.value) for m in recording.messages(rec, SD_TOPIC)] == sent
    lines = busplay("cat", "--json", "--layer=messages", rec).json_lines
    assert [len(line["entries"]) for line in lines] == list(map(len, entries))
    expected = list(map(sd_by_tshark, dissect(tmp_path / "in.pcap", [SD_PORT])))
    assert [(line["reboot"], line["entries"]) for line in lines] == expected
