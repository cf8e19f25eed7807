"""Elements as users write them: `<table>.<index>`, or with the name that the net gives."""

from collections import defaultdict

import pandas as pd

from ieng.case.data import CaseData
from ieng.case.series import elements
from ieng.devices import KIND_OF
from ieng.errors import InputError
from ieng.messages import listing
from ieng.schema import fold


class ElementWords:
    def __init__(self, case: CaseData, origin: str) -> None:
        self._case, self._origin = case, origin
        self._keys: dict[str, dict[str, list[int | str]]] = {}  # by table and word

    def element(self, text: str) -> str:
        """As the columns of a schedule spell it. Words that name nothing stay as they are."""
        table, _, word = text.partition(".")
        if (table := fold(table)) not in self._keys:
            self._keys[table] = self._by_word(table)
        keys = self._keys[table].get(fold(word), [word])
        if len(keys) > 1:
            raise InputError(
                f"{self._origin}: {table} {listing(keys)} are all named {word!r}. Give the index, "
                f"as in {table}.{keys[0]}."
            )
        return f"{table}.{keys[0]}"

    def _by_word(self, table: str) -> dict[str, list[int | str]]:
        """A word that could be an index or a name is the index."""
        if (kind := KIND_OF.get(table)) and not kind.in_net:
            return {fold(each.name): [each.name] for each in self._case.settings.entries(kind)}
        rows, found = elements(self._case, "power", table), defaultdict(list)
        if not isinstance(rows, pd.DataFrame) or "name" not in rows:
            return {}
        for index, name in rows["name"].dropna().items():
            found[fold(str(name))].append(index)
        return found | {str(index): [index] for index in rows.index}
