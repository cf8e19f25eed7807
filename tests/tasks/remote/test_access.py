"""Tokens, TLS and bad messages, against servers that these tests start on 127.0.0.1."""

import json
import logging
import socket
from contextlib import ExitStack
from time import sleep

import httpx
import pytest

import ieng
from ieng.tasks.remote.conversation import Conversation, Journal
from ieng.tasks.remote.protocol import Hello, basis_of
from ieng.tasks.remote.transport import Client, Server, Token
from tests.tasks.remote.operators import PATIENCE_S, TOKEN, ends, half, in_one_process, in_thread

TABLE = [[0.1] * 4] * 2


def envelope(message, **changes):
    return json.dumps({"protocol": 2, "party": "power", "count": 5, "message": message} | changes)


def proposal(**changes):
    return {"kind": "quantity_proposal", "target_mw": TABLE, "penalty": TABLE} | changes


# What could come in place of the power operator's second proposal, which is message 5.
BAD_BODIES = [
    (400, "malformed at the body", "{not json"),
    (400, "malformed at the body", "[" * 100_000),
    (400, "malformed at the body", b"\xff\xfe"),
    (400, "malformed at message", envelope({"kind": "send_your_network"})),
    (400, "Extra inputs", envelope(proposal(note="hello"))),
    (400, "valid number", envelope(proposal(target_mw=[["0.1"] * 4] * 2))),
    (400, "finite number", envelope(proposal(target_mw=[[float("nan")] * 4] * 2))),
    (400, "finite number", envelope(proposal(penalty=[[float("inf")] * 4] * 2))),
    (400, "finite number", envelope(proposal()).replace("0.1", "1e999")),
    (400, "must lie between", envelope(proposal(target_mw=[[1e300] * 4] * 2))),
    (400, "greater than 0", envelope(proposal(penalty=[[0.0] * 4] * 2))),
    (400, "must hold 2 by 4 numbers", envelope(proposal(target_mw=[[0.1] * 4]))),
    (400, "version 1, and its receiver speaks version 2. Upgrade", envelope({}, protocol=1)),
    (413, "too large", envelope(proposal()) + " " * 2**21),
    (413, "too large", [b" " * 2**16] * 32),  # in chunks, with no stated length
    (409, "its sender is at message 7", envelope(proposal(), count=7)),
    (409, "already holds another message 3", envelope(proposal(), count=3)),
    (409, "not the sender's to give", envelope(proposal(), count=4)),
    (409, "Both sides claim to be the gas operator", envelope(None, party="gas")),
    (409, "receipt came where", envelope({"kind": "receipt"})),
    (409, "not 2 questions to keep", envelope({"kind": "rewind", "keep": 2})),
    (
        409,
        "before any trade was accepted",
        envelope({"kind": "payment_proposal", "target": 1.0, "penalty": 1.0}),
    ),
]


def test_bad_requests_are_refused_and_the_negotiation_is_unharmed(operators, relay, caplog):
    caplog.set_level(logging.DEBUG, "ieng")
    caplog.set_level(logging.DEBUG, "httpx")
    caplog.set_level(logging.DEBUG, "httpcore")
    relay.cut_at = lambda envelope: envelope.get("count") == 5
    futures = operators.start("power"), operators.start("gas")
    assert relay.is_cut.wait(PATIENCE_S)
    url, right = f"http://127.0.0.1:{operators.port}", {"authorization": f"Bearer {TOKEN}"}
    with httpx.Client(base_url=url, trust_env=False, timeout=PATIENCE_S) as http:
        for header in (None, "Bearer", "Bearer wrong", f"Bearer {TOKEN}x", TOKEN, b"Bearer \xe9"):
            headers = {} if header is None else {"authorization": header}
            reply = http.post("/ieng", content=envelope(proposal()), headers=headers)
            assert reply.status_code == 401
            assert "token is wrong or missing" in reply.json()["error"]
        assert http.get("/ieng", headers=right).status_code == 404
        for status, reason, body in BAD_BODIES:
            reply = http.post("/ieng", content=body, headers=right)
            assert reply.status_code == status, reply.text
            assert reason in reply.json()["error"]
        old = next(each for each in relay.seen if each.get("count") == 3)
        repeated = http.post("/ieng", json=old, headers=right).json()
        assert repeated["message"] == operators.transcript("gas")[3]["message"]
    with pytest.raises(ieng.InputError, match="in use by a negotiation that is still running"):
        operators.start("power").result()
    assert len(operators.transcript("gas")) == 4

    relay.mend()
    expected = in_one_process(True).summary["payment_to_gas"]
    for result in ends(*futures):
        assert result.summary["payment_to_gas"] == pytest.approx(expected, abs=1e-6)
    assert "A request was refused" in caplog.text
    assert TOKEN not in caplog.text


@pytest.fixture
def talk(tmp_path):
    """A call that opens one party's conversation over a carrier, with no operator behind it."""
    with ExitStack() as stack:

        def start(party, carrier, timeout_s=PATIENCE_S):
            transcript = stack.enter_context((tmp_path / party).open("a+b"))
            basis = basis_of(half(party))
            conversation = Conversation(
                Journal(tmp_path, transcript, None), party, basis, timeout_s
            )
            if party == "power":
                conversation.send(Hello(basis=basis))
            stack.enter_context(carrier.carrying(conversation))
            return conversation

        yield start


def server_for(operators, *files):
    return Server("127.0.0.1", operators.port, Token(TOKEN), *files)


def test_a_client_with_the_wrong_token_is_told_so(operators, talk):
    gas = talk("gas", server_for(operators))
    power = talk("power", Client(operators.url, Token("another-token-entirely")))
    with pytest.raises(ieng.InputError, match="token is wrong"):
        power.receive()
    assert gas.messages == []


@pytest.mark.parametrize(
    ("name", "trusted", "fault"),
    [("127.0.0.1", False, "local issuer"), ("gas.example", True, "mismatch")],
)
def test_certificates_are_checked(operators, talk, certify, name, trusted, fault):
    authority, *files = certify(name)
    gas = talk("gas", server_for(operators, *files))
    url = operators.url.replace("http:", "https:")
    power = talk("power", Client(url, Token(TOKEN), authority if trusted else None))
    with pytest.raises(ieng.InputError, match=f"not trusted.*{fault}"):
        power.receive()
    assert gas.messages == []


@pytest.mark.parametrize("serving", ["power", "gas"])
def test_a_busy_operator_is_not_taken_for_lost(operators, talk, serving):
    carriers = {"power": Client(operators.url, Token(TOKEN)), "gas": server_for(operators)}
    if serving == "power":
        carriers = {"gas": carriers["power"], "power": carriers["gas"]}
    power, gas = talk("power", carriers["power"], timeout_s=4), talk("gas", carriers["gas"])
    answer, hello = in_thread(power.receive), gas.receive()
    sleep(6)
    gas.send(hello)
    assert answer.result(PATIENCE_S) == hello


def test_bad_replies_are_refused_and_asked_for_again(operators, relay, talk, caplog, monkeypatch):
    for name in ("HTTP_PROXY", "ALL_PROXY"):  # a client that obeyed these would pass by the relay
        monkeypatch.setenv(name, f"http://127.0.0.1:{operators.port}")
    gas = talk("gas", server_for(operators))
    forgeries = [
        b"<html>",
        b" " * 2**21,
        envelope(None, protocol=1).encode(),
        envelope({"kind": "rewound"}, party="gas", count=2).encode(),
    ]
    relay.forge = lambda body: forgeries.pop() if forgeries else body
    power = talk("power", Client(operators.url, Token(TOKEN)))
    gas.send(gas.receive())
    assert power.receive().kind == "hello"
    for reason in ("malformed", "too large", "version 1", "out of order"):
        assert reason in caplog.text


@pytest.fixture
def no_sockets(monkeypatch):
    def refuse(*_, **__):
        raise AssertionError("a socket was opened")

    monkeypatch.setattr(socket, "socket", refuse)
    monkeypatch.setattr(socket, "getaddrinfo", refuse)


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "", "gas.example", "127.0.0.1.example"])
def test_beyond_loopback_there_must_be_tls_or_a_flag(host, no_sockets, certify, caplog):
    """Only the arguments are checked here: nothing listens and nothing calls."""
    token = Token(TOKEN)
    with pytest.raises(ieng.InputError, match=r"not a loopback address.*--cert-file"):
        Server(host, 1, token)
    Server(host, 1, token, *certify()[1:])
    assert not caplog.text
    Server(host, 1, token, allow_plain_http=True)
    assert "There is no TLS" in caplog.text
    if "example" in host:
        with pytest.raises(ieng.InputError, match=r"not a loopback address.*https"):
            Client(f"http://{host}:1", token)


@pytest.mark.parametrize(
    ("options", "fault"),
    [
        ({"token": None}, "IENG_TOKEN is not set"),
        ({"token": "two\nlines-of-a-secret"}, "plain ASCII"),
        ({"port": 70000}, "port must be"),
        ({"key_file": "key.pem"}, "--cert-file too"),
        ({"cert_file": "absent.pem"}, "absent.pem"),
        ({"party": "power"}, r"no \[power\] section"),
        ({"party": "water"}, "'power' or 'gas'"),
        ({"min_gain": float("nan")}, "least gain"),
        ({"timeout_s": 0}, "time-out"),
        ({"url": "127.0.0.1:1"}, "URL must be"),
        ({"url": "http://me:secret@127.0.0.1:1"}, "URL must be"),
        ({"url": "http://127.0.0.1:1", "ca_file": "ca.pem"}, "is for TLS"),
        ({"url": "https://127.0.0.1:1", "ca_file": "absent.pem"}, "absent.pem"),
    ],
)
def test_bad_arguments_are_refused_before_any_work(
    options, fault, no_sockets, tmp_path, monkeypatch
):
    monkeypatch.delenv("IENG_TOKEN", raising=False)
    call, where = (ieng.connect, {}) if "url" in options else (ieng.serve, {"port": 0})
    defaults = {"party": "gas", "out": tmp_path / "out", "token": TOKEN}
    with pytest.raises(ieng.InputError, match=fault) as raised:
        call(half("gas"), **defaults | where | options)
    assert "secret@" not in str(raised.value)
    assert "of-a-secret" not in str(raised.value)
    assert list(tmp_path.iterdir()) == []


def test_a_port_that_is_taken_is_a_clear_error(operators):
    with socket.create_server(("127.0.0.1", operators.port)):
        (error,) = ends(operators.start("gas"))
    assert isinstance(error, ieng.InputError)
    assert "Cannot listen" in str(error)


def test_a_folder_of_the_users_is_left_alone(operators):
    operators.journal("gas").mkdir(parents=True)
    (operators.journal("gas") / "case.json").write_text("mine")
    with pytest.raises(ieng.InputError, match="holds other files"):
        operators.start("gas").result()
    assert (operators.journal("gas") / "case.json").read_text() == "mine"
