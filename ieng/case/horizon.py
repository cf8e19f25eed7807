"""What is said about the size of a case before it is solved."""

from ieng.case.data import CaseData

# A weekend is still a usual horizon. Beyond that, the whole file was more likely taken by mistake.
_USUAL_HOURS = 73


def horizon_notices(case: CaseData) -> list[str]:
    steps = len(case.times)
    if steps * case.step_h <= _USUAL_HOURS:
        return []
    return [
        f"The horizon has {steps:,} steps over {steps * case.step_h / 24:,.0f} days. They are "
        "solved as one problem, which may take much time and memory. Choose one day with --day, "
        "or run the days one by one with `ieng study`."
    ]
