"""Printing on a console or into a file whose encoding may lack Greek, as is usual on Windows."""

import codecs
import io
import sys
import unicodedata
from pathlib import Path

_SIGNS = {"≥": ">=", "≤": "<=", "−": "-", "×": "x", "·": "*", "≈": "~", "∞": "inf", "√": "sqrt", "°": " deg"}
_SIGNS |= {"²": "^2", "³": "^3", "ħ": "hbar", "…": "...", "→": "->", "±": "+-", "é": "e", "è": "e", "à": "a"}


def in_ascii(text: str) -> str:
    """Greek letters by their names, signs as they are typed, and anything else as an escape."""
    return "".join(map(_spelled, text))


def _spelled(character: str) -> str:
    words = unicodedata.name(character, "").replace("LAMDA", "LAMBDA").split()
    if len(words) == 4 and words[0] == "GREEK" and words[2] == "LETTER":
        return words[3].title() if words[1] == "CAPITAL" else words[3].lower()
    return _SIGNS.get(character) or character.encode("ascii", "backslashreplace").decode()


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return in_ascii(error.object[error.start : error.end]), error.end


def tolerate_any_encoding() -> None:
    """Let the standard streams spell out what they cannot encode. Each new process must ask for it again."""
    codecs.register_error("kubo-explorer", _spell_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="kubo-explorer")


def shown(path: Path) -> str:
    """A path with escapes where they are needed, since spelling it out would name another file."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return str(path).encode(encoding, "backslashreplace").decode(encoding)
