"""What is known beyond the figure that a search found. Only this module says "proven"."""

from dataclasses import dataclass, replace
from enum import StrEnum
from math import inf, isfinite

CONVEX_STEPS = "the cost of a step is convex in the forecast errors"
FORESIGHT = "what links the steps, such as a battery, knows the outcome of the whole day"
LOCAL_IS_GLOBAL = "the optimum of each repaired dispatch is the global one"
INVALID = "a schedule fails its replay"
CUT_SHORT = "a solve failed or reached its limit"


class Stop(StrEnum):
    """Why the robust loop ended."""

    GAP_MET = "gap met"
    NO_NEW_SCENARIO = "no new scenario"
    TIME_LIMIT = "time limit"
    ROUND_LIMIT = "round limit"


class Status(StrEnum):
    PROVEN = "proven"
    LOOSE = "bounded, but not within the stated gap"
    NOT_PROVEN = "not proven"


@dataclass(frozen=True)
class Bound:
    """How far the truth may lie beyond the figure found. By default it proves nothing."""

    estimate: float = inf  # of that distance. With a doubt it is no more than an estimate
    tolerance: float = inf  # a wider bound still holds, but does not count as proven
    doubt: str = "no proof was tried"
    assumptions: tuple[str, ...] = ()
    stop: Stop | None = None

    @classmethod
    def within(cls, margin: float, *assumptions: str, tolerance: float = inf) -> "Bound":
        """From a proof that ended at this margin, which is infinite if it did not close."""
        doubt = "" if isfinite(margin) else "the proof did not close"
        return cls(margin, tolerance, doubt, assumptions)

    @property
    def margin(self) -> float:
        return inf if self.doubt else self.estimate

    @property
    def status(self) -> Status:
        if not isfinite(self.margin):
            return Status.NOT_PROVEN
        return Status.PROVEN if self.margin <= self.tolerance else Status.LOOSE

    @property
    def proven(self) -> bool:
        return self.status is Status.PROVEN

    def doubted(self, doubt: str, when: object = True) -> "Bound":
        """Void for this reason, unless it already is for another."""
        return replace(self, doubt=self.doubt or doubt) if when else self

    def __add__(self, other: "Bound") -> "Bound":
        """On the sum of two figures."""
        assumptions = tuple(dict.fromkeys(self.assumptions + other.assumptions))
        return Bound(
            self.estimate + other.estimate,
            self.tolerance + other.tolerance,
            self.doubt or other.doubt,
            assumptions,
            self.stop or other.stop,
        )


EXACT = Bound.within(0.0)
