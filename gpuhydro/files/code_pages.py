"""Undo the reading of a file in an unknown code page, which was decoded byte for byte as Western European."""

from contextlib import suppress

READ_AS = ("cp1252", "latin-1")
MULTIBYTE = ("utf-8", "cp932", "gb18030", "cp950", "cp949", "euc_jp")
"""UTF-8 is among them, as one stray byte in a comment makes a whole file fail as that."""
CODE_PAGES = (*MULTIBYTE, "cp874", *(f"cp{number}" for number in range(1250, 1259)))


def encoded(text: str, page: str) -> bytes | None:
    with suppress(UnicodeError):
        return text.encode(page)
    return None


def decoded(raw: bytes, page: str) -> str | None:
    with suppress(UnicodeError):
        return raw.decode(page)
    return None


def saved_bytes(text: str) -> bytes | None:
    """The bytes that were read as this text. None if it has a letter that no such reading gives."""
    return next((raw for page in READ_AS if (raw := encoded(text, page)) is not None), None)


def readings(text: str, pages: tuple[str, ...] = CODE_PAGES) -> dict[str, str]:
    """What the writer of this text may have seen, in each of the code pages that can read it."""
    raw = saved_bytes(text)
    if raw is None:
        return {}
    return {page: reading for page in pages if (reading := decoded(raw, page)) is not None}
