"""A case that is being worked on. Nobody edits it, so what follows from it is worked out once."""

from collections.abc import Callable, Hashable
from functools import wraps
from typing import Any, TypeVar

import pandas as pd

from ieng.case.case import Case
from ieng.devices import TRADED_KINDS

_T = TypeVar("_T")


class PreparedCase(Case):
    """It has its own copies of the nets and the profiles. `replace` gives another prepared case.

    One that differs only in its profiles, bands or ratings shares the work on the power net.
    """

    _known: dict[Hashable, Any]
    _known_of_net: dict[Hashable, Any]

    def __init__(self, case: Case) -> None:
        own = case.replace(power=case.power, gas=case.gas, profiles=case.profiles)
        vars(self).update(vars(own), _known={}, _known_of_net={})
        self.history = None if case.history is None else case.history.copy()

    def __setattr__(self, name: str, value: Any) -> None:
        super().__setattr__(name, value)
        vars(self).update({"_known": {}} | ({"_known_of_net": {}} if name == "power" else {}))

    def worked_out(self, key: Hashable, work: Callable[[], Any]) -> Any:
        if key not in self._known:
            self._known[key] = work()
        found = self._known[key]
        return found.copy() if isinstance(found, pd.DataFrame) else found


def editable(case: Case) -> Case:
    """The same case for a user's hands, which remembers nothing."""
    plain = Case.__new__(Case)
    vars(plain).update({k: v for k, v in vars(case).items() if not k.startswith("_known")})
    return plain


def once_per_net(work: Callable[[Case], _T]) -> Callable[[Case], _T]:
    """For work on the power net that depends on its settings and on where its devices stand."""

    @wraps(work)
    def once(case: Case) -> _T:
        if not isinstance(case, PreparedCase):
            return work(case)
        places = [(each.name, each.bus) for k in TRADED_KINDS for each in case.settings.entries(k)]
        if (key := (work, case.settings.power, *places)) not in case._known_of_net:
            case._known_of_net[key] = work(case)
        return case._known_of_net[key]

    return once
