"""Lost messages, lost operators and restarts."""

import random
from concurrent.futures import wait

import pytest

import ieng
from ieng.bargaining import tuning
from tests.tasks.remote.operators import PATIENCE_S, ends, half, in_one_process
from tests.tasks.remote.relay import kind_of


def assert_the_deal(operators, results):
    expected = in_one_process(True).summary
    for party, result in zip(("power", "gas"), results, strict=True):
        assert isinstance(result, ieng.Result), result
        assert result.summary["gain"][party] == pytest.approx(expected["gain"][party], abs=1e-6)
        assert (operators.out(party) / "summary.json").is_file()
    assert results[0].prices.equals(results[1].prices)


@pytest.fixture
def interrupt(operators, relay, run_out_of_patience):
    """A call that cuts the wire at some message, and returns how each operator then ends."""

    def run(cut_at, power=None, gas=None):
        relay.cut_at = cut_at
        futures = operators.start("power", **power or {}), operators.start("gas", **gas or {})
        assert relay.is_cut.wait(PATIENCE_S)
        while wait(futures, timeout=0.2).not_done:
            run_out_of_patience()
        relay.mend()
        return ends(*futures)

    return run


@pytest.mark.parametrize(
    ("server", "lost", "knowing"),
    [
        pytest.param("gas", "final_offer", [], marks=pytest.mark.slow),
        ("gas", "confirmation", ["gas"]),
        pytest.param("power", "confirmation", ["gas"], marks=pytest.mark.slow),
        pytest.param("power", "receipt", ["power", "gas"], marks=pytest.mark.slow),
    ],
)
def test_a_lost_last_message_leaves_both_with_the_deal_once_they_are_back(
    operators, interrupt, lost, knowing, caplog
):
    first = interrupt(lambda envelope: kind_of(envelope) == lost)
    for party, end in zip(("power", "gas"), first, strict=True):
        assert operators.out(party).exists() == (party in knowing)
        assert isinstance(end, ieng.Result if party in knowing else ieng.PartyLostError), end
    assert "power" in knowing or "made and binding" in str(first[0])
    assert ("may not have heard" in caplog.text) == ("gas" in knowing)

    assert_the_deal(operators, operators.run())
    assert operators.kinds("gas").count("final_offer") == 1
    assert not operators.journal("power").exists()
    assert not operators.journal("gas").exists()


@pytest.mark.parametrize("server", ["power"])
def test_messages_that_are_lost_or_come_twice_do_no_harm(operators, relay):
    chance = random.Random(0)
    relay.lose = lambda envelope: chance.random() < 0.15 and envelope.get("count", 0) < 60
    relay.repeats = 2
    assert_the_deal(operators, operators.run())
    assert (
        operators.kinds("gas").count("quantity_offer")
        == in_one_process(True).summary["admm_rounds"]
    )


def test_a_lost_operator_leaves_no_deal_and_only_the_same_case_resumes(operators, interrupt):
    for party, end in zip(("power", "gas"), interrupt(lambda e: e.get("count") == 8), strict=True):
        assert isinstance(end, ieng.PartyLostError)
        assert "No deal was made" in str(end)
        assert not operators.out(party).exists()

    changed = half("gas").replace(profiles=half("gas").profiles * 1.01)
    before = operators.transcript("gas")
    with pytest.raises(ieng.InputError, match="unfinished negotiation for another case"):
        operators.start("gas", changed).result()
    assert operators.transcript("gas") == before

    transcript = operators.journal("gas") / "transcript.jsonl"
    whole = transcript.read_text()
    transcript.write_text(whole.replace("quantity_offer", "something_else", 1))
    with pytest.raises(ieng.InputError, match="is damaged"):
        operators.start("gas").result()


@pytest.mark.slow
def test_a_restart_that_takes_another_path_rewinds_the_gas_operator(
    operators, interrupt, monkeypatch
):
    with monkeypatch.context() as other_machine:
        other_machine.setattr(tuning, "FIRST_PENALTY", 2 * tuning.FIRST_PENALTY)
        interrupt(lambda envelope: kind_of(envelope) == "payment_offer")
    # The second stop shows that a journal with a rewind in it resumes as well.
    stopped_at = len(operators.transcript("gas"))
    interrupt(lambda envelope: envelope.get("count", 0) > stopped_at + 8)
    assert_the_deal(operators, operators.run())
    assert operators.kinds("power").count("rewind") == 1


def test_an_operator_who_never_comes_leaves_nothing_behind(operators):
    with pytest.raises(ieng.PartyLostError, match="gas operator has not been heard for 2 s"):
        operators.start("power", timeout_s=2).result()
    assert list((operators.folder / "power").iterdir()) == []


@pytest.mark.slow
def test_a_no_deal_that_was_lost_reaches_a_restarted_power_operator(operators, interrupt):
    first = interrupt(lambda envelope: kind_of(envelope) == "no_deal", gas={"min_gain": 1000})
    assert isinstance(first[0], ieng.PartyLostError)
    for party, result in zip(("power", "gas"), operators.run(), strict=True):
        assert not result.summary["agreement"]
        assert result.summary["gain"][party] == 0
