"""The examples, the tutorial and the manual's Python blocks run, and its links lead somewhere."""

import re
import runpy
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from ieng.cli.app import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
AMOUNT = re.compile(r"\d[\d,]*\.\d+")


def code_of(page):
    """Blocks marked `py` are fragments, and are not run."""
    return re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


def blocks_of(name):
    """The language, the title and the text of each block of a page."""
    page = (ROOT / "docs" / name).read_text("utf-8")
    return re.findall(r'^```(\w+)(?: title="(.*?)")?\n(.*?)^```', page, re.DOTALL | re.MULTILINE)


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.manual
@pytest.mark.parametrize("example", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.name)
def test_an_example_runs_and_shows_its_outcome(example, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(example), run_name="__main__")
    assert re.search("^Valid:|differ from ieng's", capfd.readouterr().out, re.MULTILINE)


@pytest.mark.manual
@pytest.mark.parametrize("page", list(filter(code_of, PAGES)), ids=lambda path: path.name)
def test_the_code_of_a_page_runs_from_top_to_bottom(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(compile("\n".join(code_of(page)), page.name, "exec"), {"__name__": "__main__"})


def words_and_amounts(line):
    amounts = [float(each.replace(",", "")) for each in AMOUNT.findall(line)]
    return AMOUNT.sub("#", line).split(), amounts


@pytest.mark.manual
def test_the_tutorial_shows_what_its_commands_print(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for language, title, text in blocks_of("tutorial.md"):
        if title:
            path, _, at_the_end = title.partition(", ")
            with Path(path).open("a" if at_the_end else "w", encoding="utf-8") as file:
                file.write(text)
        elif text.startswith("$ python"):
            runpy.run_path(text.split()[2])
        elif language == "console":
            command, *shown = text.splitlines()
            with pytest.raises(SystemExit) as end:
                main(shlex.split(command.removeprefix("$ ieng")))
            assert not end.value.code, command
            printed = map(words_and_amounts, capsys.readouterr().out.splitlines())
            for line in shown:
                words, amounts = words_and_amounts(line)
                assert line == "..." or (words, pytest.approx(amounts, abs=0.05)) in printed, line
    assert Path("robust-plan/report.html").is_file()


@pytest.mark.manual
def test_the_guide_adds_a_working_device(tmp_path):
    shutil.copytree(ROOT / "ieng", tmp_path / "ieng")
    for language, title, text in blocks_of("add-a-device.md"):
        path = tmp_path / title
        path.parent.mkdir(exist_ok=True)
        path.write_text(
            patched(path.read_text("utf-8"), text) if language == "diff" else text, "utf-8"
        )
    subprocess.run([sys.executable, "try_diesel.py"], cwd=tmp_path, check=True)
    assert "Diesel generators" in (tmp_path / "ieng-diesel/report.html").read_text("utf-8")


def patched(source, diff):
    """Each hunk is one line that exists, and one to add after it."""
    for known, added in re.findall(r"^ (.*\n)\+(.*\n)", diff, re.MULTILINE):
        assert source.count(known) == 1, known
        source = source.replace(known, known + added)
    return source


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", page.read_text("utf-8")):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        assert not anchor or anchor in anchors_of(target), link


def test_the_index_lists_every_page():
    index = ROOT / "docs/index.md"
    listed = re.findall(r"^(?:-|\d+\.) \[.+?\]\((\S+)\)", index.read_text("utf-8"), re.MULTILINE)
    assert {index.parent / path for path in listed} == set(PAGES[1:]) - {index}
