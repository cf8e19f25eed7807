"""The parts of the site that are generated: the navigation, and the references."""

import re
from collections.abc import Iterator
from html import escape
from inspect import cleandoc
from pathlib import Path
from typing import Any, get_args, get_type_hints

from typer.main import get_command

import ieng
from ieng.cli.app import app

_LISTED_PAGE = re.compile(r"^(?:-|\d+\.) \[(.+?)\]\((\S+\.md)\)", re.MULTILINE)


def on_config(config: Any) -> None:
    """The index is the only list of pages. Each of its sections is one of the navigation."""
    index = (Path(config.docs_dir) / "index.md").read_text("utf-8")
    config.nav = [{"Overview": "index.md"}]
    for section in index.split("\n## ")[1:]:
        pages = [{title: path} for title, path in _LISTED_PAGE.findall(section)]
        config.nav.append({section.partition("\n")[0]: pages})


def on_page_markdown(markdown: str, **_: Any) -> str:
    for mark, lines in (("<!-- commands -->", _commands), ("<!-- api -->", _api)):
        if mark in markdown:
            markdown = markdown.replace(mark, "\n".join(lines()))
    return markdown


def _api() -> Iterator[str]:
    for heading, is_class in (("Functions", False), ("Classes", True)):
        yield f"## {heading}\n"
        for name in ieng.__all__:
            if isinstance(getattr(ieng, name), type) == is_class:
                yield f"::: ieng.{name}\n"


def _commands() -> Iterator[str]:
    group: Any = get_command(app)
    for name, command in group.commands.items():
        hints = get_type_hints(command.callback)
        arguments = [_spelling(each, hints) for each in command.params if not _is_option(each)]
        usage = ["ieng", name, *arguments, "[OPTIONS]" * any(map(_is_option, command.params))]
        yield f"## ieng {name}\n\n{cleandoc(command.help)}\n\n```sh\n{' '.join(usage)}\n```\n"
        if command.params:
            yield "| Argument or option | Default | Meaning |\n|---|---|---|"
        for each in command.params:
            unset = each.default is None or each.default is False
            default = "required" if each.required else "" if unset else each.default
            yield f"| `{_spelling(each, hints)}` | {default} | {escape(each.help or '')} |"
        yield ""


def _is_option(parameter: Any) -> bool:
    return parameter.param_type_name == "option"


def _choices(hint: Any) -> list[str]:
    return (
        [hint] if isinstance(hint, str) else [w for part in get_args(hint) for w in _choices(part)]
    )


def _spelling(parameter: Any, hints: dict[str, Any]) -> str:
    choices = " or ".join(_choices(hints[parameter.name]))
    value = parameter.metavar or choices or parameter.name.upper()
    if not _is_option(parameter):
        return value
    return parameter.opts[0] if parameter.is_flag else f"{parameter.opts[0]} {value}"
