"""A negotiation on disk, from which a party that was stopped resumes.

`case.json` says whose it is, `transcript.jsonl` holds every message, and `result/` is the result
that the party's last word leads to, written before that word is sent.
"""

import hashlib
import json
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import BinaryIO

from ieng.bargaining.messages import Message
from ieng.case.case import Case
from ieng.case.parties import Party
from ieng.case.saving import save_case
from ieng.errors import InputError
from ieng.export.folder import check_result_folder, write_data, write_result
from ieng.export.result import Result, load_result
from ieng.files.folders import replacing_folder, write_atomically
from ieng.files.locks import force_to_disk, try_lock
from ieng.remote.protocol import AnyMessage, FinalOffer, NoDeal, Withdrawal
from ieng.remote.rules import sender

_FORMAT = 1
_OWNER, _TRANSCRIPT, _RESULT = "case.json", "transcript.jsonl", "result"


class _Line(Message):
    number: int
    time: datetime
    sender: Party
    message: AnyMessage


class Journal:
    def __init__(self, folder: Path, transcript: BinaryIO) -> None:
        self.folder, self._transcript = folder, transcript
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
            force_to_disk(self._transcript)
        self._size += len(content)
        self.messages.append(message)

    def prepare(self, result: Result) -> None:
        with replacing_folder(self.folder / _RESULT, "summary.json") as draft:
            write_data(result, draft)
        self._result = result

    def publish(self, out: Path) -> Result:
        """Put the prepared result, with the transcript, where the user asked for it."""
        result = self._result or load_result(self.folder / _RESULT)
        check_result_folder(out)
        with replacing_folder(out, "summary.json", records=[_TRANSCRIPT]) as draft:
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


@contextmanager
def open_journal(out: Path, case: Case, party: Party) -> Iterator[Journal]:
    """The journal beside the output folder, held against any other process."""
    resolved = out.resolve()
    folder = resolved.with_name(f"{resolved.name}.negotiation")
    owner: dict[str, object] = {"format": _FORMAT, "party": party, "sha256": _fingerprint(case)}
    with _plain_errors(folder):
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if any(folder.iterdir()) and not (folder / _TRANSCRIPT).exists():
            raise InputError(
                f"{folder} is needed for the negotiation, but holds other files. Move it, or "
                "choose another output folder."
            )
        transcript = (folder / _TRANSCRIPT).open("a+b")
    with transcript:
        journal = Journal(folder, transcript)
        with _plain_errors(folder):
            if not try_lock(transcript):
                raise InputError(
                    f"{folder} is in use by a negotiation that is still running. Stop that one, or "
                    "choose another output folder."
                )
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
