"""The currency that a header or a label names. None is ever converted."""

import re

from ieng.files.tables.time_columns import words

_CROWNS = "DKK SEK NOK ISK"
_DOLLARS = "USD CAD AUD NZD SGD MXN"
_ANY_CASE = "EUR USD GBP CHF PLN DKK SEK NOK CZK HUF"
_CAPITALS = "RON BGN ISK TRY UAH CAD AUD NZD SGD MXN JPY CNY INR KRW BRL ZAR"
_PER_ENERGY = r"(?= ?/ ?[km]wh)"
_SPELLINGS = {
    **{code: code for code in _ANY_CASE.split()},
    **{f"(?-i:{code})": code for code in _CAPITALS.split()},
    "euros?": "EUR",
    f"pence|p{_PER_ENERGY}": "GBP",
    f"kr|[øöo]re{_PER_ENERGY}": _CROWNS,
    f"zł|gr{_PER_ENERGY}": "PLN",
    f"rp{_PER_ENERGY}": "CHF",
}
_SIGNS = {"€": "EUR", "£": "GBP", "$": _DOLLARS}


def currencies_in(text: str) -> frozenset[str]:
    """The ISO codes that the text can stand for: several for "kr", and none if it names none."""
    found = [codes for sign, codes in _SIGNS.items() if sign in text]
    found += [
        codes
        for spelling, codes in _SPELLINGS.items()
        if re.search(rf"(?i)(?<![^\W_])(?:{spelling})(?![^\W_])", words(text))
    ]
    plain = [codes for codes in found if " " not in codes]
    return frozenset(" ".join(plain or found).split())
