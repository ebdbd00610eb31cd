"""A stream of text in any encoding, as blocks of whole UTF-8 lines."""

import codecs
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from typing import IO

from alphasieve.errors import InputError

Opener = Callable[[], AbstractContextManager[IO[bytes]]]

DAMAGE = (EOFError, OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError)
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ["cp1251", "cp1253", "cp1255", "cp1256", "cp932", "cp949", "gb18030", "big5", "cp1252"]
_LONGEST_LINE = 1 << 28


def damaged(name: str, error: BaseException) -> InputError:
    cause = str(error).strip().partition("\n")[0][:200] or type(error).__name__
    return InputError(f"{name} is damaged, cut short or locked ({cause}). Download or export it again.")


class TextStream:
    """Text that can be read more than once, a block at a time, so that memory does not grow with the file."""

    def __init__(self, opener: Opener, name: str, encoding: str | None) -> None:
        self._opener, self._name = opener, name
        self.code_page = encoding
        self.guessed = False
        start = next(self._raw(4096), b"")
        self.wide_encoding = _wide_encoding(start)
        if self.wide_encoding:
            start = start.decode(self.wide_encoding, errors="ignore").encode()
        if len(re.findall(rb"[\x00-\x08\x0e-\x19\x1c-\x1f]", start)) > len(start) / 100:
            raise InputError(
                f"{name} is a binary file of a kind that cannot be read. Give CSV or TSV (plain or "
                "compressed), Parquet, Feather, Excel, Stata, SAS or DuckDB."
            )

    def _raw(self, size: int) -> Iterator[bytes]:
        try:
            with self._opener() as file:
                while block := file.read(size):
                    yield block
        except DAMAGE as error:
            raise damaged(self._name, error) from None

    def _narrow(self, size: int) -> Iterator[bytes]:
        if self.wide_encoding is None:
            yield from self._raw(size)
            return
        try:
            for text in codecs.iterdecode(self._raw(size), self.wide_encoding):
                yield text.encode()
        except UnicodeError as error:
            raise damaged(self._name, error) from None

    def blocks(self, size: int) -> Iterator[bytes]:
        """Blocks of about `size` bytes. Each ends with a line feed, unless the file does not."""
        rest = b""
        for number, block in enumerate(self._narrow(size)):
            if number == 0:
                block = block.removeprefix(codecs.BOM_UTF8)
                old_mac = block.count(b"\r", 0, 1 << 20) > 2 * block.count(b"\n", 0, 1 << 20) + 1
            if old_mac:
                block = block.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
            # Blank lines at the end of a block wait for the next, so those that end the file are dropped.
            tail = block[-4096:]
            cut = block.find(b"\n", len(block) - len(tail) + len(tail.rstrip(b"\r\n"))) + 1
            cut = cut or block.rfind(b"\n") + 1
            if cut:
                yield self._as_utf8(b"".join((rest, memoryview(block)[:cut])))
                rest = b""
            rest += block[cut:]
            if len(rest) > _LONGEST_LINE:
                raise InputError(f"{self._name} has a line of over 256 MB, so it is not a table.")
        if rest := rest.rstrip(b"\r\n\x1a"):
            yield self._as_utf8(rest)

    def _as_utf8(self, block: bytes) -> bytes:
        if block.isascii():
            return block
        try:
            block.decode()
        except UnicodeDecodeError:
            if self.code_page is None and (mended := _mend_stray_bytes(block)):
                return mended
            if self.code_page is None:
                self.code_page, self.guessed = _guess_code_page(block), True
            try:
                return block.decode(self.code_page, errors="replace" if self.guessed else "strict").encode()
            except UnicodeError:
                raise InputError(
                    f"{self._name} is not in the encoding {self.code_page}. Name another with --set "
                    "encoding=NAME."
                ) from None
        return block


def _wide_encoding(start: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > 0.4 * len(start) and min(even, odd) < 0.05 * len(start):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _mend_stray_bytes(block: bytes) -> bytes | None:
    """UTF-8 into which a few Western European bytes were pasted; None if they are the rule."""
    text = block.decode(errors="surrogateescape")
    stray = re.compile("[\udc80-\udcff]")
    if 4 * len(stray.findall(text)) > len(block) - len(text):
        return None
    return stray.sub(lambda byte: bytes([ord(byte[0]) & 0xFF]).decode("cp1252", "replace"), text).encode()


def _guess_code_page(block: bytes) -> str:
    """Accents among plain letters are Western European. Whole words of high bytes are another script."""
    words = re.findall(rb"[\x80-\xff][\x40-\xff]*", block[: 1 << 22])[:2000]
    if sum(bool(re.search(rb"[\x80-\xff]{3}", word)) for word in words) * 2 > len(words):
        from charset_normalizer import from_bytes

        if best := from_bytes(b" ".join(words), cp_isolation=_CODE_PAGES).best():
            return best.encoding
    return "cp1252"
