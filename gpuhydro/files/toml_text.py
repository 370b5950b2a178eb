"""The text of a TOML file, without what copying it or saving it in a code page has put in the parser's way."""

import re
import tomllib
from contextlib import suppress

from gpuhydro.files import code_pages
from gpuhydro.files.text import TextFile

_OUTSIDE_QUOTES = re.compile(r"""("[^"\n]*"|'[^'\n]*')|\u00a0""")
_COMMENT_OR_STRING = re.compile(r"""#.*|'[^'\n]*'|("(?:[^"\\\n]|\\.)*")""")


def toml_text(file: TextFile) -> str:
    """The text to parse."""
    text = "\n".join(line.rstrip("\r\n") for line in file.lines)
    text = re.sub(r"\A(\s*)```\w*|```\s*\Z", r"\1", text)  # the fence of a file that was copied from Markdown
    if file.encoding in code_pages.READ_AS:
        text = _with_whole_letters(text, file.encoding)
    # Text pasted from a web page or a document brings no-break spaces, which are invisible and not TOML.
    return _OUTSIDE_QUOTES.sub(lambda match: match[1] or " ", text)


def _with_whole_letters(text: str, encoding: str) -> str:
    """In Shift-JIS, GBK and Big5 a letter may end in the byte of a backslash, which must not start an escape."""
    if not re.search(r"[^\0-\x7f]\\", text):
        return text
    raw = text.encode(encoding)
    for page in code_pages.MULTIBYTE:
        letters = code_pages.decoded(raw, page)
        if letters is None or code_pages.encoded(letters, page) != raw:
            continue
        escaped = _escape_last_bytes(letters, page).encode(page).decode(encoding)
        with suppress(ValueError, RecursionError):
            if escaped != text and tomllib.loads(escaped):
                return escaped
    return text


def _escape_last_bytes(letters: str, page: str) -> str:
    def letter(match: re.Match[str]) -> str:
        return match[0] + "\\" if match[0].encode(page).endswith(b"\\") else match[0]

    def string(match: re.Match[str]) -> str:
        # Before one more backslash, it is a Western letter and an escaped backslash, as in a path.
        return re.sub(r"[^\0-\x7f](?!\\[^\\])", letter, match[1]) if match[1] else match[0]

    return _COMMENT_OR_STRING.sub(string, letters)
