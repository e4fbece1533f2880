"""The bytes of a trace file: unpacked, and measured against the limits before any are kept."""

import codecs
import gzip
import io
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from netsim.traces.log import Log

MAX_BYTES = 4_000_000_000
MAX_ROWS = 100_000_000
#: Real traces pack some 3 to 30 times. Past this ratio, a large file is refused at once.
MAX_PACKING_RATIO = 200
_LARGE_BYTES = 250_000_000
_CHUNK_BYTES = 1 << 20

_OTHER_FORMATS = {
    b"PK\x03\x04": "a zip archive or a workbook; unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook; save the sheet as CSV",
    b"\xfd7zXZ\x00": "packed with xz; unpack it, or use gzip",
    b"BZh9": "packed with bzip2; unpack it, or use gzip",
    b"\x28\xb5\x2f\xfd": "packed with zstd; unpack it, or use gzip",
    b"\x1f\x9d": "packed with compress; unpack it, or use gzip",
    b"\x1f\x8b": "gzipped twice; unpack it once",
    b"PAR1": "a Parquet file; save it as CSV",
}


@dataclass
class Content:
    """A file that is within the size limit, and what one pass over it showed."""

    path: Path
    packed: bool
    cut: bool = False
    """Whether the gzip stream stops before its end."""
    head: bytes = b""
    lines: int = 0
    foreign: bytes = b""
    """The first stretch that is not UTF-8, if there is one."""

    def open(self) -> io.BufferedReader:
        if self.packed:
            return io.BufferedReader(_Unpacker(self), _CHUNK_BYTES)
        return self.path.open("rb")


class _Unpacker(gzip.GzipFile):
    """A gzip stream that, if it was cut, gives what it has and marks its content as cut."""

    def __init__(self, content: Content) -> None:
        super().__init__(content.path)
        self._content = content

    def readinto(self, buffer: Any) -> int:
        try:
            return self.readinto1(buffer)
        except EOFError:
            self._content.cut = True
            return 0


def survey(log: Log) -> Content:
    """Pass over the file once, in constant memory, and refuse it if it cannot be a trace."""
    path = log.file.path
    try:
        if not path.is_file():
            raise log.error("this is not a regular file" if path.exists() else "no such file")
        with path.open("rb") as stream:
            content = Content(path, packed=stream.read(2) == b"\x1f\x8b")
        _measure(content, log)
    except (gzip.BadGzipFile, zlib.error) as error:
        raise log.error(f"the gzip data are damaged ({error})") from None
    except OSError as error:
        raise log.error(f"the file cannot be read ({error.strerror})") from None

    if not content.head:
        raise log.error("the gzip data are cut short" if content.cut else "the file is empty")
    for magic, description in _OTHER_FORMATS.items():
        if content.head.startswith(magic):
            raise log.error(f"the file is {description}")
    if content.cut:
        log.warnings.append("the gzip data are cut short; read as far as they go")
    return content


def _measure(content: Content, log: Log) -> None:
    stored = content.path.stat().st_size
    decoder = codecs.getincrementaldecoder("utf-8")()
    size = line_feeds = returns = 0
    with content.open() as stream:
        while chunk := stream.read(_CHUNK_BYTES):
            size += len(chunk)
            _require_within_limits(max(size, stored), stored, log)
            content.head = content.head or chunk
            line_feeds += chunk.count(b"\n")
            returns += chunk.count(b"\r") if b"\r" in chunk else 0
            if not content.foreign:
                try:
                    decoder.decode(chunk)
                except UnicodeDecodeError as error:
                    content.foreign = error.object
    content.lines = max(line_feeds, returns)


def _require_within_limits(size: int, stored: int, log: Log) -> None:
    if size > MAX_BYTES:
        raise log.error(
            f"the trace is larger than the limit of {MAX_BYTES / 1e9:g} GB unpacked; "
            "keep only the part or the columns that you need"
        )
    if size > max(_LARGE_BYTES, MAX_PACKING_RATIO * stored):
        raise log.error(
            f"the file unpacks to more than the limit of {MAX_PACKING_RATIO} times its size; "
            "if it really is a trace, unpack it first"
        )
