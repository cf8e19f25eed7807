"""The refusal of a file that has two readings."""

from ieng.errors import InputError


class AmbiguityError(InputError):
    """A file reads in two ways. The arguments are the cause, and how a case.toml settles it."""

    def __init__(self, *args: str, key: str = "") -> None:
        super().__init__(*args)
        self.key = key

    def __str__(self) -> str:
        return " ".join(self.args)
