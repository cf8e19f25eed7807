"""One party's copy of the messages, between the thread that bargains and those that carry them.

Every message is on disk before the other side or the bargaining thread can learn of it. The
carriers only bring the two copies level, so whatever they repeat or lose does no harm.
"""

from collections.abc import Callable
from threading import Condition
from time import monotonic

from ieng.case.parties import Party
from ieng.errors import IengError, PartyLostError
from ieng.remote.journal import Journal
from ieng.remote.protocol import (
    HEARTBEAT_S,
    VERSION,
    AnyMessage,
    Basis,
    Envelope,
    FinalOffer,
    Outcome,
    Receipt,
    Refusal,
)
from ieng.remote.rules import check_next, other, sender

_PARTING_S = 3.0  # a receipt is a courtesy, so its delivery is not waited for any longer
_START_AGAIN = (
    "To resume, each operator names the output folder that it began with. To start again, both "
    "delete the folder beside it whose name ends in .negotiation"
)


class Conversation:
    def __init__(self, journal: Journal, party: Party, basis: Basis, timeout_s: float) -> None:
        self.party, self.basis, self.timeout_s = party, basis, timeout_s
        self.closed = False
        self.trouble = ""  # why the last call failed, if it did
        self._journal = journal
        self._changed = Condition()
        self._heard_at = monotonic()
        self._their_count = 0
        self._failure: IengError | None = None

    @property
    def messages(self) -> list[AnyMessage]:
        return self._journal.messages.copy()

    @property
    def is_our_turn(self) -> bool:
        return sender(len(self._journal.messages) + 1) == self.party

    @property
    def outcome(self) -> Outcome | None:
        ending = self._journal.messages[-2:]  # only a receipt can follow it
        return next((each for each in ending if isinstance(each, Outcome)), None)

    @property
    def is_over(self) -> bool:
        """The receipt is sent, and known to both."""
        messages = self._journal.messages
        return messages[-1:] == [Receipt()] and self._their_count == len(messages)

    # For the thread that bargains.

    def send(self, message: AnyMessage) -> None:
        with self._changed:
            assert self.is_our_turn
            self._journal.append(message)
            self._changed.notify_all()

    def receive(self) -> AnyMessage:
        """The outcome, or else the other side's latest message. Waits while that side is heard."""
        self._wait(lambda: self.is_our_turn or self.outcome is not None)
        return self.outcome or self._journal.messages[-1]

    def finish(self) -> None:
        """After the outcome: give a receipt for it, or repeat it until a receipt comes."""
        messages = self._journal.messages
        with self._changed:
            if self.is_our_turn and messages[-1] != Receipt():
                self.send(Receipt())
            self._wait(lambda: messages[-1] == Receipt())
            self._changed.wait_for(lambda: self.is_over, _PARTING_S)

    def close(self) -> None:
        with self._changed:
            self.closed = True
            self._changed.notify_all()

    # For the carriers.

    def envelope(self, their_count: int) -> Envelope:
        """What we hold, up to the one message that they need next."""
        messages = self.messages
        count = min(len(messages), their_count + (sender(their_count + 1) == self.party))
        last = messages[count - 1] if count and sender(count) == self.party else None
        return Envelope(protocol=VERSION, party=self.party, count=count, message=last)

    def merge(self, theirs: Envelope) -> None:
        """Take in what is new, or raise a Refusal and change nothing."""
        with self._changed:
            if self.closed:
                raise Refusal(503, f"The {self.party} operator is stopping.")
            if (new := self._news(theirs)) is not None:
                try:
                    self._journal.append(new)
                except IengError as error:
                    self.fail(error)
                    raise Refusal(503, f"The {self.party} operator is stopping.") from None
            self._heard_at, self.trouble = monotonic(), ""
            self._their_count = max(self._their_count, theirs.count)
            self._changed.notify_all()

    def linger(self, count: int) -> None:
        """While ours is the message to follow the first `count`, wait for it, up to a heartbeat."""
        if sender(count + 1) == self.party:
            messages = self._journal.messages
            with self._changed:
                self._changed.wait_for(lambda: self.closed or len(messages) > count, HEARTBEAT_S)

    def pause(self, seconds: float) -> None:
        with self._changed:
            self._changed.wait_for(lambda: self.closed, seconds)

    def fail(self, error: IengError) -> None:
        """Have the bargaining thread raise `error` when it next waits."""
        with self._changed:
            self._failure = error
            self._changed.notify_all()

    def _news(self, theirs: Envelope) -> AnyMessage | None:
        messages, count, message = self._journal.messages, theirs.count, theirs.message
        if theirs.party == self.party:
            raise Refusal(409, f"Both sides claim to be the {self.party} operator.")
        if (message is not None) != (count > 0 and sender(count) == theirs.party):
            fault = f"message {count} is {'not ' * (message is not None)}the sender's to give"
        elif count > len(messages) + (message is not None):
            fault = f"its sender is at message {count}, and its receiver at {len(messages)}"
        elif message is None:
            return None
        elif count > len(messages):
            check_next(messages, message, self.basis)
            return message
        elif message == messages[count - 1]:
            return None
        else:
            fault = f"its receiver already holds another message {count}"
        raise Refusal(409, f"The message is out of order: {fault}. {_START_AGAIN}.")

    def _wait(self, is_done: Callable[[], bool]) -> None:
        with self._changed:
            while not is_done():
                if self._failure is not None:
                    raise self._failure
                left_s = self._heard_at + self.timeout_s - monotonic()
                if left_s <= 0:
                    raise self._lost()
                self._changed.wait(min(left_s, HEARTBEAT_S))

    def _lost(self) -> PartyLostError:
        cause = f" ({self.trouble.rstrip('.')})" if self.trouble else ""
        state = "No deal was made. To go on, both run the same commands again."
        if any(isinstance(each, FinalOffer) for each in self._journal.messages[-1:]):
            state = (
                "The final offer is made and binding, but its answer is not known. To learn it, "
                "both run the same commands again."
            )
        return PartyLostError(
            f"The {other(self.party)} operator has not been heard for {self.timeout_s:g} s{cause}. "
            + state
        )
