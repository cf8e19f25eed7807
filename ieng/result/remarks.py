"""What a result says of CO2, and of sessions that are not met."""

from ieng.devices.flexible_load.replay import UNMET
from ieng.result import phrases
from ieng.result.data import ResultData, is_mended

_MOST_NAMED = 10


def emissions(result: ResultData) -> list[str]:
    now, before = (result.summary.get(key) for key in ("co2_t", "standalone_co2_t"))
    if now is None or before is None:
        return []
    assert isinstance(now, float) and isinstance(before, float)
    text = f"On the forecast, the energy that is bought emits {now:,.3f} t of CO2."
    if round(change := now - before, 3):
        subject = "The mending" if is_mended(result) else "The deal"
        text += f" {subject} {'adds' if change > 0 else 'avoids'} {abs(change):,.3f} t."
    return [text]


def unmet_sessions(result: ResultData) -> list[str]:
    unmet = [each for each in result.validation.binding if each.quantity == UNMET]
    lines = [
        f"On the forecast, {each.element} gets {each.value:.4g} of its {each.limit:.4g} MWh."
        for each in unmet[:_MOST_NAMED]
    ]
    more = len(unmet) - len(lines)
    return lines + [f"It leaves {phrases.counted(more, 'more session')} short too."] * bool(more)
