"""`busplay play --serve` answers requests from the recording."""

from dataclasses import replace

import pytest

from support.serving import (
    ECU,
    MUCH_LATER,
    WAIT,
    Script,
)
from support.someip import (
    CAR,
    ERROR,
    NOTIFICATION,
    REQUEST,
    REQUEST_NO_RETURN,
    RESPONSE,
    STACKS,
    TCP,
    UDP,
    Message,
    Peer,
)


@pytest.mark.parametrize("stack", STACKS)
@pytest.mark.parametrize("transport", [UDP, TCP], ids=["udp", "tcp"])
def test_a_request_gets_the_response_with_the_same_payload_else_the_nearest(
    bench, ecu, serve, stack, transport
):
    ecu.offer(transport).subscribe().events(2, gap=3 * MUCH_LATER)
    for at, question, answer in (
        (10, b"\1", b"first"),
        (MUCH_LATER - 10, b"\2", b"near"),
        (MUCH_LATER + 40_000, b"\1", b"second"),
        (3 * MUCH_LATER, b"\3", b"far"),
    ):
        ecu.call(at, 1, question, answer)
    calls = [f"--call=1={question}" for question in ("03", "01", "ff")]
    client = Peer(bench, stack, "client", *calls, *["--tcp"] * (transport == TCP))
    player = serve(ecu.recording(), f"--start={MUCH_LATER}ms", "--rate=0.1")

    responses = client.wait_for("response", 3)

    assert client.payloads("response") == [b"far", b"second", b"near"]
    assert player.stop().json["requests"] == 3
    if stack == "someip":  # someipy shows only responses that carry its ids
        assert [(line["client"], line["session"]) for line in responses] == [(0x0C11, n) for n in (1, 2, 3)]


def test_a_request_that_cannot_be_answered_gets_the_proper_error(bench, ecu, serve):
    ecu.offer().subscribe().call(10, 1, b"", b"fine")
    ecu.call(20, 2, b"", b"", code=0x25)
    serve(ecu.recording(), WAIT)
    script, request = Script(bench), Message(1, b"", REQUEST, client=9, session=77)

    for code, change in (
        (2, {"service": 0x9999}),
        (3, {"method": 9}),
        (7, {"protocol": 2}),
        (8, {"interface": 2}),
        (0x25, {"method": 2}),
    ):
        wrong = replace(request, **change)
        [answer] = script.call(wrong)
        assert replace(answer, interface=wrong.interface) == replace(wrong, type=ERROR, code=code, protocol=1)

    for unanswered in (REQUEST_NO_RETURN, NOTIFICATION, RESPONSE, ERROR):
        script.data.sendto(bytes(replace(request, method=9, type=unanswered)), (CAR, ECU[1]))
    script.data.sendto(bytes(replace(request, method=9, code=1)), (CAR, ECU[1]))
    script.data.sendto(b"short", (CAR, ECU[1]))
    assert script.call(request) == [replace(request, type=RESPONSE, payload=b"fine")]
