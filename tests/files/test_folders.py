"""Output is whole or absent, and nothing of the user's is ever lost."""

import errno
import os
import subprocess
import sys

import pytest

from ieng.errors import InputError
from ieng.files import folders
from ieng.files.folders import recover_folder, replacing_folder, write_atomically

MARKER = "summary.json"
EARLIER = {MARKER: "earlier", "scenarios/low/state.csv": "earlier"}
LATER = {MARKER: "later", "state.csv": "later"}

# Ends without any clean-up, as a kill does, at the n-th call that changes the disk.
DYING_WRITER = """
import os, sys
from ieng.files import folders
calls = int(sys.argv[2])
def count(event, arguments):
    global calls
    calls -= event in ("os.mkdir", "os.rename", "os.link", "os.remove", "os.rmdir", "os.chmod")
    calls -= event == "open" and "w" in str(arguments[1])
    if calls == 0:
        os._exit(9)
sys.addaudithook(count)
with folders.replacing_folder(sys.argv[1], lambda _: True) as draft:
    (draft / "summary.json").write_text("later")
    (draft / "state.csv").write_text("later")
"""


def is_ours(folder):
    return (folder / MARKER).exists()


def fill(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def save(folder, files):
    with replacing_folder(folder, is_ours) as draft:
        fill(draft, files)


def content(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and path.name != folders.MANIFEST)
    return {path.relative_to(folder).as_posix(): path.read_text() for path in files}


@pytest.fixture
def out(tmp_path):
    save(tmp_path / "out", EARLIER)
    return tmp_path / "out"


@pytest.fixture
def full_disk(monkeypatch):
    def refuse(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    return lambda: monkeypatch.setattr(os, "fsync", refuse)


def test_a_replacement_drops_our_files_and_keeps_the_users(out):
    fill(out, {"notes.txt": "mine", "scenarios/plot.png": "mine", "state.csv": "mine"})
    save(out, LATER)
    kept = {"notes.txt": "mine", "scenarios/plot.png": "mine", "state-kept.csv": "mine"}
    assert content(out) == LATER | kept
    assert list(out.parent.iterdir()) == [out]


def test_a_kill_at_any_moment_leaves_one_whole_folder(tmp_path):
    notes, outcomes = {"notes.txt": "mine"}, []
    for calls in range(1, 100):
        out = tmp_path / str(calls) / "out"
        save(out, EARLIER)
        fill(out, notes)
        command = [sys.executable, "-c", DYING_WRITER, out, str(calls)]
        status = subprocess.run(command, check=False).returncode
        recover_folder(out)
        outcomes.append([EARLIER | notes, LATER | notes].index(content(out)))
        if status != 9:
            break
        save(out, LATER)
        assert content(out) == LATER | notes
    assert status == 0 and outcomes == sorted(outcomes) and set(outcomes[:-1]) == {0, 1}


def test_a_full_disk_leaves_the_earlier_folder(out, full_disk):
    full_disk()
    with pytest.raises(InputError, match=r"No space left on device\. What was there is unchanged"):
        save(out, LATER)
    assert content(out) == EARLIER and list(out.parent.iterdir()) == [out]


def test_a_full_disk_leaves_the_earlier_file(out, full_disk):
    full_disk()
    with pytest.raises(InputError, match="No space left on device"):
        write_atomically(out / MARKER, "later")
    assert content(out) == EARLIER


def test_an_interrupt_leaves_nothing_behind(tmp_path):
    with pytest.raises(KeyboardInterrupt), replacing_folder(tmp_path / "out", is_ours) as draft:
        fill(draft, LATER)
        raise KeyboardInterrupt
    assert not list(tmp_path.iterdir())


def test_a_foreign_folder_or_a_file_is_never_overwritten(tmp_path):
    fill(tmp_path, {"thesis/chapter.tex": "mine"})
    with pytest.raises(InputError, match="ieng did not write it"):
        save(tmp_path / "thesis", LATER)
    with pytest.raises(InputError, match="is a file"):
        save(tmp_path / "thesis/chapter.tex", LATER)
    with pytest.raises(InputError, match="is not a writable folder"):
        save(tmp_path / "thesis/chapter.tex/out", LATER)
    assert content(tmp_path) == {"thesis/chapter.tex": "mine"}


def test_a_folder_that_turns_foreign_during_the_run_is_left_alone(tmp_path):
    out = tmp_path / "out"
    with pytest.raises(InputError, match="did not write"), replacing_folder(out, is_ours) as draft:
        fill(draft, LATER)
        fill(out, {"chapter.tex": "mine"})
    assert content(tmp_path) == {"out/chapter.tex": "mine"}


def test_the_current_folder_is_not_pulled_from_under_the_shell(out, monkeypatch):
    monkeypatch.chdir(out)
    with pytest.raises(InputError, match="is the current folder"):
        save(".", LATER)


def test_a_link_to_a_result_stays_a_link(out):
    link = out.with_name("latest")
    link.symlink_to(out)
    save(link, LATER)
    assert link.is_symlink() and content(out) == LATER
