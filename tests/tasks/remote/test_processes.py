"""Two real processes, each in a folder with only its own files, against the single process."""

import json

import pandas as pd
import pytest

from tests.tasks.remote.operators import PATIENCE_S, TOKEN, in_one_process

pytestmark = pytest.mark.slow


def finish(operators, processes, deterministic):
    """Both end well, on the same terms, with the gains of one process. Returns what they said."""
    said = {party: each.communicate(timeout=PATIENCE_S)[0] for party, each in processes.items()}
    expected = in_one_process(deterministic).summary
    surplus = sum(expected["gain"].values())
    assert surplus > 10
    for party, other in (("power", "gas"), ("gas", "power")):
        out = operators.out(party)
        assert processes[party].returncode == 0, said[party]
        summary = json.loads((out / "summary.json").read_text())
        assert summary["agreement"]
        assert summary["validation"]["passed"]
        assert summary["robust"] is not deterministic
        assert summary["gain"][party] == pytest.approx(expected["gain"][party], abs=1e-6 * surplus)
        assert summary["gain"][other] is None
        assert summary["admm_rounds"] == expected["admm_rounds"]
        assert (out / "report.html").is_file()
        assert not operators.journal(party).exists()
        assert TOKEN not in said[party]
        written = [file for file in out.rglob("*") if file.is_file()]
        assert not any(TOKEN.encode() in file.read_bytes() for file in written)
    for name, columns in (("prices", "price"), ("schedule", "north|south")):
        ours, theirs = (pd.read_csv(operators.out(party) / f"{name}.csv") for party in processes)
        assert ours.filter(regex=columns).shape == (4, 2)
        assert ours.filter(regex=columns).equals(theirs.filter(regex=columns))
    power, gas = ([line["message"] for line in operators.transcript(party)] for party in processes)
    assert power == gas
    return said


@pytest.mark.parametrize(
    ("server", "deterministic"),
    [("gas", False), ("power", True)],
)
def test_two_processes_over_tls_reach_the_deal_of_one(operators, server, deterministic, certify):
    authority, certificate, key = certify()
    operators.url = operators.url.replace("http:", "https:")
    processes = {}
    for party in ("power", "gas"):
        tls = ["--ca-file", authority]
        if party == server:
            tls = ["--cert-file", certificate, "--key-file", key]
        processes[party] = operators.launch(party, *tls, *["--deterministic"] * deterministic)
    said = finish(operators, processes, deterministic)
    assert all("ADMM round 1" in text for text in said.values())


@pytest.mark.parametrize(
    ("server", "victim", "deterministic"),
    [("gas", "gas", True), ("power", "power", False)],
)
def test_a_killed_process_resumes_to_the_same_deal(operators, relay, victim, deterministic):
    options = ["--deterministic"] * deterministic
    relay.cut_at = lambda envelope: envelope.get("count") == 9
    processes = {party: operators.launch(party, *options) for party in ("power", "gas")}
    assert relay.is_cut.wait(PATIENCE_S)
    processes[victim].kill()
    processes[victim].wait()
    assert not operators.out(victim).exists()
    with (operators.journal(victim) / "transcript.jsonl").open("a") as transcript:
        transcript.write('{"number":10,"time":"20')  # as if killed while writing

    relay.mend()
    processes[victim] = operators.launch(victim, *options)
    assert "Resuming from message" in finish(operators, processes, deterministic)[victim]
    assert "rewind" not in operators.kinds(victim)
