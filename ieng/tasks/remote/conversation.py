"""One party's copy of the messages, between the thread that bargains and those that carry them.

Every message is in the journal on disk before anyone can learn of it, so a party that was stopped
resumes. The carriers only bring the two copies level, so whatever they repeat or lose does no harm.

In the journal, `case.json` says whose it is, `transcript.jsonl` holds every message, and `result/`
is the result that the party's last word leads to, written before that word is sent.
"""

import hashlib
import json
import os
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime
from pathlib import Path
from threading import Condition
from time import monotonic
from typing import BinaryIO

from filelock import BaseFileLock, FileLock, Timeout

from ieng.bargaining.messages import Message
from ieng.case.case import Case
from ieng.case.folder import save_case
from ieng.devices.kind import Party
from ieng.errors import IengError, InputError, PartyLostError
from ieng.files.folders import replacing_folder, write_atomically
from ieng.result.folder import is_result, write_data, write_result
from ieng.result.result import Result, load_result
from ieng.tasks.remote.protocol import (
    HEARTBEAT_S,
    VERSION,
    AnyMessage,
    Basis,
    Envelope,
    FinalOffer,
    NoDeal,
    Outcome,
    Receipt,
    Refusal,
    Withdrawal,
    check_next,
    other,
    sender,
)

_PARTING_S = 3.0  # a receipt is a courtesy, so its delivery is not waited for any longer
_START_AGAIN = (
    "To resume, each operator names the output folder that it began with. To start again, both "
    "delete the folder beside it whose name ends in .negotiation"
)

_FORMAT = 2
_OWNER, _TRANSCRIPT, _RESULT, _LOCK = "case.json", "transcript.jsonl", "result", ".lock"


class Journal:
    def __init__(self, folder: Path, transcript: BinaryIO, lock: BaseFileLock) -> None:
        self.folder, self._transcript, self._lock = folder, transcript, lock
        self.messages: list[AnyMessage] = []
        self._size = 0  # of the whole lines
        self._result: Result | None = None

    def append(self, message: AnyMessage) -> None:
        """The message is on disk when this returns."""
        number = len(self.messages) + 1
        line = _Line(number=number, time=datetime.now(UTC), sender=sender(number), message=message)
        content = line.model_dump_json().encode() + b"\n"
        with _plain_errors(self.folder):
            self._transcript.truncate(self._size)  # drops a line that a kill or a full disk cut
            self._transcript.write(content)
            self._transcript.flush()
            os.fsync(self._transcript.fileno())
        self._size += len(content)
        self.messages.append(message)

    def prepare(self, result: Result) -> None:
        with replacing_folder(self.folder / _RESULT, is_result) as draft:
            write_data(result, draft)
        self._result = result

    def publish(self, out: Path) -> Result:
        """Put the prepared result, with the transcript, where the user asked for it."""
        result = self._result or load_result(self.folder / _RESULT)
        with replacing_folder(out, is_result, records=[_TRANSCRIPT]) as draft:
            write_result(result, draft)
            self.copy_transcript(draft)
        return result

    def copy_transcript(self, folder: Path) -> None:
        with _plain_errors(self.folder):
            content = (self.folder / _TRANSCRIPT).read_bytes()[: self._size]
        write_atomically(folder / _TRANSCRIPT, content.decode())

    def remove(self) -> None:
        """Emptied first, so that a kill on the way leaves nothing that could be resumed."""
        with _plain_errors(self.folder):
            self._transcript.truncate(0)
            shutil.rmtree(self.folder / _RESULT, ignore_errors=True)
            (self.folder / _OWNER).unlink(missing_ok=True)
            self._transcript.close()
            self._lock.release()
        shutil.rmtree(self.folder, ignore_errors=True)

    def take_up(self, owner: dict[str, object]) -> None:
        """Read what there is to resume, or else begin anew."""
        self._transcript.seek(0)
        *lines, _ = self._transcript.read().split(b"\n")
        try:
            messages = [_Line.model_validate_json(line).message for line in lines]
            earlier = json.loads((self.folder / _OWNER).read_bytes()) if lines else None
        except (ValueError, FileNotFoundError):
            raise InputError(
                f"{self.folder} is damaged, or was written by another release of ieng. To start "
                "again, both operators delete their folder of the negotiation."
            ) from None
        if len(messages) < 2 or any(isinstance(each, Withdrawal) for each in messages):
            self._transcript.truncate(0)
            write_atomically(self.folder / _OWNER, json.dumps(owner))
        elif earlier == owner:
            self.messages, self._size = messages, sum(len(line) + 1 for line in lines)
        else:
            kinds = set(map(type, messages))
            binding = FinalOffer in kinds and NoDeal not in kinds
            raise InputError(
                f"{self.folder} holds an unfinished negotiation for another case, day or party. "
                "Run that one again to finish it, or choose another output folder. To give it up, "
                "both operators delete their folder of the negotiation."
                + " Its final offer was made, so a deal may stand."
                * binding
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


class _Line(Message):
    number: int
    time: datetime
    sender: Party
    message: AnyMessage


@contextmanager
def open_journal(out: Path, case: Case, party: Party) -> Iterator[Journal]:
    """The journal beside the output folder, held against any other process."""
    resolved = out.resolve()
    folder = resolved.with_name(f"{resolved.name}.negotiation")
    owner: dict[str, object] = {"format": _FORMAT, "party": party, "sha256": _fingerprint(case)}
    lock = FileLock(folder / _LOCK, timeout=0, thread_local=False)
    with ExitStack() as held:
        with _plain_errors(folder):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            if any(folder.iterdir()) and not (folder / _TRANSCRIPT).exists():
                raise InputError(
                    f"{folder} is needed for the negotiation, but holds other files. Move it, or "
                    "choose another output folder."
                )
            journal = Journal(folder, held.enter_context((folder / _TRANSCRIPT).open("a+b")), lock)
            try:
                held.enter_context(lock)
            except Timeout:
                raise InputError(
                    f"{folder} is in use by a negotiation that is still running. Stop that one, or "
                    "choose another output folder."
                ) from None
            journal.take_up(owner)
        try:
            yield journal
        finally:
            if len(journal.messages) < 2:  # the other operator never answered
                journal.remove()


def _fingerprint(case: Case) -> str:
    digest = hashlib.sha256()
    with tempfile.TemporaryDirectory() as folder:
        save_case(case, Path(folder) / "case")
        for file in sorted(Path(folder).glob("case/*")):
            digest.update(file.read_bytes())
    return digest.hexdigest()


@contextmanager
def _plain_errors(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"{folder} cannot be used: {error.strerror or error}. Mend that, and run the same "
            "command again to resume."
        ) from error
