"""HiGHS, for linear and integer programs, beside whatever else uses it in the same process."""

from typing import Any

import highspy

from ieng.errors import NotConvergedError

_ERROR = highspy.HighsStatus.kError


class Highs:
    """A quiet `highspy.Highs` with one thread. It raises where that only returns an error."""

    def __init__(self) -> None:
        self._highs = highspy.Highs()
        self.setOptionValue("output_flag", False)
        self.setOptionValue("threads", 1)

    def run(self) -> None:
        """Solve. The model's status then says whether there is an optimum."""
        # HiGHS keeps one pool of threads, and refuses a model that asks for another size. So we
        # neither take the pool of the user's last solve nor leave ours for the next.
        highspy.Highs.resetGlobalScheduler(True)
        try:
            status = self._highs.run()
            if status == _ERROR:  # the basis of the last solve can be singular for this one
                self._highs.clearSolver()
                status = self._highs.run()
        finally:
            highspy.Highs.resetGlobalScheduler(True)
        if status == _ERROR:
            reason = self._highs.modelStatusToString(self._highs.getModelStatus())
            raise NotConvergedError(f"HiGHS stopped with an error, and with the status {reason}.")

    def __getattr__(self, name: str) -> Any:
        def checked(*arguments: Any, **keywords: Any) -> Any:
            answer = getattr(self._highs, name)(*arguments, **keywords)
            if isinstance(answer, highspy.HighsStatus) and answer == _ERROR:
                raise NotConvergedError(
                    f"HiGHS refused a part of the program, in {name}. Look for a price or a "
                    "rating in the case that is many orders of magnitude from the others."
                )
            return answer

        return checked
