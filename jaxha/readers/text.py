"""The text of a user's file, however it was saved."""

import codecs
import os
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from jaxha.outcomes.failures import unknown_name
from jaxha.primitives.checks import as_path

MAX_BYTES = 20_000_000
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_TYPOGRAPHY = {
    "\u2212": "-",
    **dict.fromkeys("\u00a0\u202f\u2009", " "),
    **dict.fromkeys("\ufeff\u200b\x1a", ""),
}
ZIP_SIGNATURE = b"PK\x03\x04"
STATA_SIGNATURE = rb"<stata_dta>|[\x69-\x73][\x01\x02]\x01\x00"
# With the byte that follows, since a text may start with a column PAR1.
PARQUET_SIGNATURE = rb"PAR[1E][\x00-\x08\x0e-\x1f]"
_BINARY = [
    (ZIP_SIGNATURE, "a spreadsheet or an archive, not text"),
    (rb"\xd0\xcf\x11\xe0", "an old .xls or an encrypted workbook; save it as CSV or as a plain .xlsx"),
    (STATA_SIGNATURE, "a Stata data set, not text"),
    (PARQUET_SIGNATURE, "a Parquet file, not text"),
    (rb"\x1f\x8b|BZh\d|\xfd7zXZ", "compressed, or data of R; unpack it, or save it as CSV"),
    (rb"\x93NUMPY", "a binary NumPy array; save it as text with numpy.savetxt"),
]


def read_bytes(path: str | os.PathLike[str]) -> bytes:
    try:
        with as_path("path", path).open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > MAX_BYTES:
        raise ValueError(f"{path} is larger than the limit of {MAX_BYTES // 10**6} MB")
    return data


@contextmanager
def reading(trouble: str, *, cause: bool = False) -> Iterator[None]:
    """Around another library's reader. Whatever it raises becomes `trouble`, with its words if `cause`."""
    try:
        # They warn of styles, extensions and encodings, none of which changes a number.
        with warnings.catch_warnings(action="ignore"):
            yield
    # What a damaged file raises depends on the part that is damaged.
    except Exception as error:
        words = str(error).partition("\n")[0][:200] or type(error).__name__
        raise ValueError(f"{trouble}: {words}" if cause else trouble) from None


@contextmanager
def blaming(place: object) -> Iterator[None]:
    """Puts a file, or a place in one, before the words of a ValueError."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{place}: {error}") from None


def decode(path: str | os.PathLike[str], data: bytes) -> str:
    for signature, kind in _BINARY:
        if re.match(signature, data):
            raise ValueError(f"{path} is {kind}")
    try:
        text = data.decode(_encoding(data))
    except UnicodeDecodeError:
        # Numbers and names are ASCII, which all Windows code pages share; only titles can be garbled.
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise ValueError(f"{path} is not a text file; save it as CSV")
    return plain(text).replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def plain(text: str) -> str:
    """Without typographic minus signs and spaces, and without invisible marks."""
    for fancy, simple in _TYPOGRAPHY.items():
        text = text.replace(fancy, simple)
    return text


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[0:400:2].count(0), data[1:400:2].count(0)
    if max(even, odd) > len(data[:400]) // 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"


def match_name(kind: str, name: str, known: Iterable[str]) -> str:
    """The known name that `name` means. Letter case is ignored unless it tells two names apart."""
    known, name = list(known), name.strip()
    if name in known:
        return name
    alike = [k for k in known if k.lower() == name.lower().replace(" ", "_")]
    if len(alike) > 1:
        raise ValueError(f"{kind} {name!r} could be {' or '.join(alike)}; use the exact letter case")
    if not alike:
        raise ValueError(unknown_name(kind, name, known))
    return alike[0]
