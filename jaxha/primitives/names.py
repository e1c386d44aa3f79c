"""The names that a user gives, against those that exist."""

from collections.abc import Collection, Iterable

from jaxha.outcomes.failures import unknown_name


def require_known(kind: str, names: Iterable[str], known: Collection[str], note: str = "") -> None:
    """Raise for the first of the `names` that is not `known`. A `note` follows the message in brackets."""
    for name in names:
        if name not in known:
            raise ValueError(unknown_name(kind, name, known) + f" ({note})" * bool(note))
