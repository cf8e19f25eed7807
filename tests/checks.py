"""What holds for every result, and ways to vary a case."""

import pytest

import ieng


def assert_physical(result):
    """The simulators pass it, agree with the model, and find the cost that is reported."""
    summary = result.summary
    assert result.validation.passed, result.validation.violations[:3]
    assert summary["validation"]["max_vm_error_pu"] < 1e-5
    assert summary["validation"]["max_p_error_bar"] < 1e-3
    # The optimiser's own costs are compared with the replay's, item by item, for this bound.
    assert "differ in the cost" not in (summary["bounds"]["worst_cost"]["reason"] or "")
    replayed = sum(ieng.validate(result.case, result.schedule).cost.values())
    assert sum(summary["forecast_cost"].values()) == pytest.approx(replayed, rel=1e-9, abs=1e-9)


def joint_cost(result):
    return sum(result.summary["cost"].values())


def surplus(result):
    return sum(result.summary["gain"].values())


def changed(case, section, **values):
    """A copy of the case with other values in one section of its settings."""
    updated = getattr(case.settings, section).model_copy(update=values)
    return case.replace(settings=case.settings.model_copy(update={section: updated}))


def at_steps(case, steps):
    """A shorter case, of these steps one after the other."""
    profiles = case.profiles.iloc[list(steps)]
    return case.replace(profiles=profiles.set_axis(case.times[: len(profiles)]))
