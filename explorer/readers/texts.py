"""A text file as it comes: packed or not, in any encoding, with any line ends."""

import codecs
import gzip
import io
import zlib
from dataclasses import dataclass
from pathlib import Path

from explorer._machine import require_memory

ROOM = 12  # bytes of memory that reading takes for each byte of text
PIECE = 2**24
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def quoted(text: bytes | str) -> str:
    """A short piece of a file for a message, with nothing in it that a terminal would obey."""
    words = " ".join((text.decode("utf-8", "replace") if isinstance(text, bytes) else text).split())
    return repr(words[:60] + "…" * (len(words) > 60))


@dataclass(frozen=True, eq=False)
class Text:
    """`data` has the line ends of Unix. Only comments can hold more than ASCII, so no code page needs guessing."""

    path: Path
    data: bytes

    @classmethod
    def read(cls, path: Path) -> "Text":
        try:
            _require_room(path, path.stat().st_size)
            data = path.read_bytes()
            if data.startswith(b"\x1f\x8b"):
                data = _unpacked(path, data)
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise ValueError(f"{path}: the gzip archive is truncated or damaged ({error}).") from None
        except OSError as error:
            raise ValueError(f"{path}: it cannot be read ({error.strerror}).") from None
        if encoding := _wide_encoding(data):
            data = data.decode(encoding, "replace").encode()
        data = data.removeprefix(codecs.BOM_UTF8)
        if b"\r" in data:
            data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        if not data.isascii():  # as pasted from a web page
            data = data.replace("\N{NO-BREAK SPACE}".encode(), b" ").replace("\N{MINUS SIGN}".encode(), b"-")
        text = cls(path, data.removesuffix(b"\x1a"))
        if not data or data.isspace():
            raise text.fault("the file is empty.")
        return text

    def fault(self, cause: str, line: int | None = None) -> ValueError:
        return ValueError(f"{self.path}{f', line {line}' if line else ''}: {cause}")

    def line_at(self, offset: int) -> int:
        return self.data.count(b"\n", 0, offset) + 1


def _require_room(path: Path, size: int) -> None:
    require_memory(ROOM * size, f"Reading {path}", "Write it with fewer Wannier functions, or on a coarser grid.")


def _unpacked(path: Path, packed: bytes) -> bytes:
    pieces: list[bytes] = []
    with gzip.open(io.BytesIO(packed)) as file:
        while piece := file.read(PIECE):
            pieces.append(piece)
            _require_room(path, PIECE * (len(pieces) - 1))
    return b"".join(pieces)


def _wide_encoding(data: bytes) -> str | None:
    """By its mark, or by the zero bytes of ASCII in UTF-16."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[:400:2], data[1:400:2]
    return "utf-16-le" if 2 * odd.count(0) > len(odd) else "utf-16-be" if 2 * even.count(0) > len(even) else None
