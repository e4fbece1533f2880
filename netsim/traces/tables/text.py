"""The text of a file, whatever its encoding and line ends."""

import codecs
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass

from charset_normalizer import from_bytes

from netsim.traces.log import Log
from netsim.traces.settings import option
from netsim.traces.tables.files import MAX_ROWS, Content

MAX_LINE_LENGTH = 1_000_000
_BLOCK_LENGTH = 1 << 20

_MARKS = {  # UTF-32 goes first, because its little-endian mark starts with that of UTF-16.
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp932", "gb18030", "cp949", "cp950"]
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0e-\x1a]")


@dataclass(frozen=True)
class Text:
    """A file and its encoding."""

    content: Content
    encoding: str
    guessed: bool
    log: Log
    start: str
    """The first lines, which show the form."""

    def blocks(self) -> Iterator[str]:
        """Runs of whole lines. All line ends are line feeds; only the last line may lack one."""
        # Escapes keep names apart that differ only in bytes which cannot be decoded.
        with io.TextIOWrapper(self.content.open(), self.encoding, "backslashreplace") as stream:
            while block := stream.read(_BLOCK_LENGTH):
                rest = stream.readline(MAX_LINE_LENGTH)
                if len(rest) == MAX_LINE_LENGTH:
                    raise self.log.error(
                        f"a line is longer than the limit of {MAX_LINE_LENGTH:,} characters"
                    )
                yield block + rest

    def whole_lines(self) -> Iterator[str]:
        """The blocks, with a last line that is ended, or dropped if the file was cut in it."""
        for block in self.blocks():
            end = block.rfind("\n") + 1
            if block[end:].strip() and not self.content.cut:
                line = self.content.lines + 1
                self.log.warnings.append(f"line {line} has no line end, so it may be cut short")
                block, end = block + "\n", len(block) + 1
            yield block[:end]

    def lines(self) -> Iterator[str]:
        """The lines that are not blank, for forms that are not tables."""
        for block in self.whole_lines():
            yield from filter(None, map(str.strip, block.split("\n")))


def decode(content: Content, log: Log) -> Text:
    """Take the encoding from a byte-order mark, else from the user, else from the bytes."""
    marked = (name for mark, name in _MARKS.items() if content.head.startswith(mark))
    known = next(marked, log.file.encoding) or _unmarked_unicode(content)
    encoding = known or _code_page(content.foreign)
    if not known:
        log.notes.append(f"the text is not UTF-8, and was read as {encoding}")

    try:
        start = codecs.getincrementaldecoder(encoding)("backslashreplace").decode(content.head)
    except UnicodeError as error:
        raise log.error(f"the text is not {encoding} ({error}); see {option('encoding')}") from None
    if len(_CONTROL_CHARACTER.findall(start[:2000])) > 5 + len(start[:2000]) / 20:
        raise log.error("the file is not text; only packets may come as pcap or pcapng instead")
    if content.lines > MAX_ROWS:
        raise log.error(f"the file has {content.lines:,} lines; the limit is {MAX_ROWS:,}")
    return Text(content, encoding, not known, log, start[:20_000].replace("\r", "\n"))


def _unmarked_unicode(content: Content) -> str | None:
    """UTF-16 shows in a table, which is mostly ASCII, as a zero in every other byte."""
    start = content.head[:2000]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if abs(even - odd) > len(start) / 3:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None if content.foreign else "utf-8"


def _code_page(sample: bytes) -> str:
    telling = [line[:1000] for line in sample.splitlines() if not line.isascii()]
    best = from_bytes(b"\n".join(telling[:100]), cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else _CODE_PAGES[0]
