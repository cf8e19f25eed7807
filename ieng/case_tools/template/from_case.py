"""Copy a case to edit, with all its files."""

from collections.abc import MutableMapping
from pathlib import Path
from typing import Any

import tomlkit

from ieng.case.loading import BUNDLED_PREFIX, CASE_FILE, case_path, load_case
from ieng.case_tools.template.folder import CaseFiles, new_case_folder
from ieng.case_tools.template.toml import explain_keys
from ieng.files.networks.read import (
    write_net,
)
from ieng.files.raw import decode, read_bytes


def write_case_from(folder: Path | str, source: Path | str) -> Path:
    """Copy a case with its comments and all its files, and return the new case.toml."""
    with new_case_folder(Path(folder), []) as files:
        case, path = load_case(source, allow_gaps=True), case_path(source)
        document: Any = tomlkit.parse(decode(read_bytes(path), path))
        for carrier in ("power", "gas"):
            if carrier not in document:
                continue
            network = str(document[carrier]["network"])
            if network.startswith(BUNDLED_PREFIX):
                document[carrier]["network"] = name = files.unused_name(f"{carrier}.json")
                write_net(getattr(case, carrier), files.draft / name)
            else:
                document[carrier]["network"] = files.copy(network, path.parent)
        for table, key in ((document, "profiles"), (document.get("uncertainty", {}), "history")):
            if key in table:
                _copy_tables(table, key, files, path.parent)
        explain_keys(document)
        (files.draft / CASE_FILE).write_text(tomlkit.dumps(document), encoding="utf-8")
    return Path(folder) / CASE_FILE


def _copy_tables(parent: MutableMapping[Any, Any], key: Any, files: CaseFiles, base: Path) -> None:
    """A table is named by a path, by a table with `file`, or by a list of either."""
    entry = parent[key]
    if isinstance(entry, str):
        parent[key] = files.copy(str(entry), base)
    else:
        for inner in ["file"] if isinstance(entry, dict) else range(len(entry)):
            _copy_tables(entry, inner, files, base)
