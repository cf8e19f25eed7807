"""Following the advice of a diagnosis."""

import re

import ieng

ADVICE = re.compile(r"set (\w+) under \[(\w+)\] to (-?[\d.e+-]*\d)")


def eased(case: ieng.Case, diagnosis: ieng.InfeasibleError) -> ieng.Case:
    """The case with every limit set as the diagnosis advises."""
    settings = case.settings
    for key, section, value in ADVICE.findall(str(diagnosis)):
        changed = getattr(settings, section).model_copy(update={key: float(value)})
        settings = settings.model_copy(update={section: changed})
    return case.replace(settings=settings)
