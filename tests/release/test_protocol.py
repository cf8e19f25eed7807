"""Today's operators bargain with those of ieng 0.1.0."""

import json

import httpx
import jsonschema
import pytest

import ieng
from ieng.result.folder import write_data
from ieng.tasks.remote import conversation as journal
from ieng.tasks.remote.conversation import Conversation
from tests.remote.operators import PATIENCE_S, TOKEN, free_port, in_thread, until

OPTIONS = {"token": TOKEN, "deterministic": True, "timeout_s": PATIENCE_S}
OPTIONS["criterion"] = "worst_cost"  # the default of 0.1.0


@pytest.fixture
def exchange(released, monkeypatch):
    """The recorded folder. Every envelope that is sent must fit the release's own schema."""
    monkeypatch.setattr(journal, "write_result", write_data)  # skips the costly report
    sent, envelope = set(), Conversation.envelope

    def recording(conversation, count):
        made = envelope(conversation, count)
        sent.add(made.model_dump_json())
        return made

    monkeypatch.setattr(Conversation, "envelope", recording)
    yield released / "exchange"
    schema = json.loads((released / "exchange/envelope.schema.json").read_bytes())
    peer = jsonschema.Draft202012Validator(schema)
    for body in sent:
        peer.validate(json.loads(body))


def messages(folder):
    lines = (folder / "transcript.jsonl").read_bytes().splitlines()
    return [json.loads(line)["message"] for line in lines]


def start(exchange, party, port, out):
    toml = exchange / party / "case.toml"
    toml.write_text(toml.read_text("utf-8").replace("[gas]", '[gas]\nflow = "steady"'), "utf-8")
    case = ieng.load_case(toml)
    if party == "gas":
        return in_thread(ieng.serve, case, party, port, out=exchange / out, **OPTIONS)
    url = f"http://127.0.0.1:{port}"
    return in_thread(ieng.connect, case, url, party, out=exchange / out, **OPTIONS)


def answer(client, count, message):
    """Send the power operator's message with this number, until the gas operator has replied."""
    envelope = {"protocol": 1, "party": "power", "count": count, "message": message}
    reply = {}

    def is_answered():
        try:
            reply.update(client.post("/ieng", json=envelope).raise_for_status().json())
        except httpx.ConnectError:
            return False
        return reply["count"] > count or message["kind"] == "receipt"

    until(is_answered)
    return reply["message"]


def test_the_gas_operator_confirms_the_deal_that_a_released_power_operator_leads_to(exchange):
    recorded, port = messages(exchange / "power-out.negotiation"), free_port()
    serving = start(exchange, "gas", port, "new")
    headers = {"Authorization": f"Bearer {TOKEN}"}
    with httpx.Client(
        base_url=f"http://127.0.0.1:{port}", headers=headers, trust_env=False
    ) as peer:
        answers = [answer(peer, 2 * turn + 1, each) for turn, each in enumerate(recorded[::2])]
    assert [each["kind"] for each in answers[:-1]] == [each["kind"] for each in recorded[1::2]]
    assert (answers[0], answers[-2]) == (recorded[1], recorded[-2])  # hello and confirmation
    assert serving.result(PATIENCE_S).summary["agreement"]


def test_a_negotiation_that_the_release_left_unfinished_is_refused_and_kept(exchange):
    """It ran on other defaults, so today's operator could not repeat its answers."""
    before = messages(exchange / "gas-out.negotiation")
    with pytest.raises(ieng.InputError, match="unfinished negotiation"):
        start(exchange, "gas", free_port(), "gas-out").result(PATIENCE_S)
    assert messages(exchange / "gas-out.negotiation") == before
