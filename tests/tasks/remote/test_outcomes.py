"""Negotiations that end without a deal, and what each side then knows."""

from dataclasses import replace

import pytest

import ieng
from ieng.bargaining import position as gas_position
from ieng.replay import power as power_replay
from ieng.tasks.remote.protocol import basis_of, differences
from ieng.tasks.remote.roles import PowerRole
from tests.bargaining.test_auto_flow import meeting, peak_percent
from tests.tasks.remote.operators import ends, half, in_one_process, joint_case

PARTIES = ("power", "gas")


def assert_no_deal(operators, results, leaver):
    for party, result in zip(PARTIES, results, strict=True):
        assert not result.summary["agreement"]
        assert result.summary["payment_to_gas"] == 0
        assert not result.schedule.filter(regex="north|south").any(axis=None)
        alone = in_one_process(True).summary["standalone_cost"][party]
        assert result.summary["cost"][party] == pytest.approx(alone)
        if party != leaver:
            assert f"the {leaver} operator found none to accept" in str(result)
            assert result.validation.passed
        said = operators.transcript(party)[-2]
        assert (said["sender"], said["message"]) == (leaver, {"kind": "no_deal"})
    return results[PARTIES.index(leaver)]


@pytest.mark.parametrize(("leaver", "stayer"), [("power", "gas"), ("gas", "power")])
def test_an_operator_walks_away_below_its_least_gain(operators, leaver, stayer):
    gain = in_one_process(True).summary["gain"]
    options = {leaver: {"min_gain": gain[leaver] + 0.01}, stayer: {"min_gain": gain[stayer] - 0.01}}
    result = assert_no_deal(operators, operators.run(**options), leaver)
    assert f"the gain would be {gain[leaver]:.2f} EUR" in str(result)
    assert result.validation.passed


@pytest.mark.parametrize(
    ("leaver", "module", "limit"),
    [
        ("power", power_replay, {"min_vm_pu": 0.9999}),
        ("gas", gas_position, {"max_h2_percent": 1.0}),
    ],
)
def test_a_trade_that_fails_validation_is_no_deal(operators, monkeypatch, leaver, module, limit):
    name = {"power": "_judge", "gas": "replay_gas"}[leaver]
    simulate = getattr(module, name)

    def stricter_with_trade(*given, **named):
        at = leaver == "power"
        case, schedule = given[at], named.get("schedule") if named else given[at + 1]
        if schedule.filter(like="north").any(axis=None):
            section = getattr(case.settings, leaver).model_copy(update=limit)
            case = case.replace(settings=case.settings.model_copy(update={leaver: section}))
        return simulate(*given[:at], case, *given[at + 1 :], **named)

    in_one_process(True)
    monkeypatch.setattr(module, name, stricter_with_trade)
    result = assert_no_deal(operators, operators.run(), leaver)
    assert not result.validation.passed
    assert not result.summary["validation"]["passed"]
    assert all("turned down" in each.element for each in result.validation.violations)


def cheaper(terms):
    return replace(
        terms,
        payment_to_gas=terms.payment_to_gas - 0.1,
        side_payment_to_gas=terms.side_payment_to_gas - 0.1,
    )


def below_zero(terms):
    prices = terms.prices.copy()
    prices[0, -1] = -1  # nothing is electrolysed then, so the sum still holds
    return replace(terms, prices=prices)


@pytest.mark.parametrize(
    ("forge", "fault"),
    [
        (lambda terms: replace(terms, trade=0.99 * terms.trade), "not those that were accepted"),
        (cheaper, "not the one that was bargained"),
        (lambda terms: replace(terms, prices=1.01 * terms.prices), "do not add up"),
        (below_zero, "outside the agreed limits"),
    ],
)
def test_the_gas_operator_checks_the_final_offer_itself(operators, monkeypatch, forge, fault):
    honest = PowerRole._contract
    monkeypatch.setattr(PowerRole, "_contract", lambda role, terms: honest(role, forge(terms)))
    assert fault in str(assert_no_deal(operators, operators.run(), "gas"))


@pytest.mark.parametrize(
    ("failing", "keywords", "error"),
    [
        ("gas", {"min_p_bar": 3.9999}, ieng.InfeasibleError),
        ("power", {"settings": {"solver": {"max_admm_rounds": 1}}}, ieng.NotConvergedError),
    ],
)
def test_an_error_ends_both_and_its_cause_stays_private(operators, failing, keywords, error):
    results = operators.run(**{failing: {"case": joint_case(**keywords)}})
    for party, end in zip(PARTIES, results, strict=True):
        assert isinstance(end, error if party == failing else ieng.PartyLostError), end
        assert party == failing or f"The {failing} operator has withdrawn" in str(end)
        assert operators.transcript(party)[-2]["message"] == {"kind": "withdrawal"}
        assert not operators.out(party).exists()


def test_both_sides_name_a_mismatch_and_can_then_start_again(operators):
    power, gas = operators.run(gas={"case": joint_case(currency="GBP", power_weight=0.4)})
    assert isinstance(power, ieng.InputError)
    assert isinstance(gas, ieng.InputError)
    assert "currency is 'EUR' here and 'GBP' there" in str(power)
    assert "power_weight is 0.4 here and 0.5 there" in str(gas)
    again = ends(operators.start("power"), operators.start("gas", joint_case()))
    assert [result.summary["agreement"] for result in again] == [True, True]
    assert again[1].case.power is None


def test_the_handshake_compares_steps_and_devices():
    ours = half("power")

    def against(profiles=ours.profiles, **settings):
        theirs = ours.replace(profiles=profiles, settings=ours.settings.model_copy(update=settings))
        return " | ".join(differences(basis_of(ours), basis_of(theirs)))

    assert against() == ""
    assert "Both set timezone" in against(ours.profiles.tz_localize("Europe/Brussels"))
    assert against(ours.profiles[:3]) == "the number of time steps is 4 here and 3 there"
    assert "at 2025-04-16 00:00:00 there" in against(ours.profiles.shift(freq="24h"))
    assert "in minutes is 60.0 here and 120.0 there" in against(ours.profiles[::2])
    assert against(fuel_cell=()) == "fuel_cell 'south' is missing there"
    north = ours.settings.electrolyser[0]
    others = north.model_copy(update={"max_p_mw": 0.6}), north.model_copy(update={"name": "east"})
    assert against(electrolyser=others) == (
        "max_p_mw of electrolyser 'north' is 0.5 here and 0.6 there | "
        "electrolyser 'east' is missing here"
    )


def test_the_same_moment_matches_in_any_zone():
    local = half("gas").profiles.tz_localize("Europe/Brussels")
    ours, same, later = (
        basis_of(half("gas").replace(profiles=profiles))
        for profiles in (local, local.tz_convert("UTC"), local.tz_localize(None).tz_localize("UTC"))
    )
    assert not list(differences(ours, same))
    assert list(differences(ours, later))


def test_the_next_deal_keeps_the_last_one_whole(operators):
    first, _ = operators.run()
    transcript = (operators.out("power") / "transcript.jsonl").read_bytes()
    later = {
        party: {"case": half(party).replace(profiles=half(party).profiles.shift(freq="24h"))}
        for party in ("power", "gas")
    }
    second, _ = operators.run(**later)
    kept = operators.out("power") / "earlier/1"
    assert (kept / "transcript.jsonl").read_bytes() == transcript
    assert ieng.load_result(kept).schedule.index.equals(first.schedule.index)
    assert ieng.load_result(operators.out("power")).schedule.index.equals(second.schedule.index)


def test_a_short_token_is_refused(operators):
    for party in ("power", "gas"):
        with pytest.raises(ieng.InputError, match="must have 16 to"):
            operators.start(party, token="x").result(60)


@pytest.mark.slow
def test_two_operators_hold_the_blend_in_time(operators):
    power, gas = ieng.split_case(meeting())
    _, result = operators.run({"case": power}, {"case": gas})
    assert result.summary["agreement"] and 9.7 < peak_percent(gas, result.schedule) < 10.01
