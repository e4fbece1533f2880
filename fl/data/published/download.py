"""Fetch one file from whichever of its sources delivers, resuming where it broke off.

pooch is not used: it starts each attempt from nothing, and knows one address for a file.
"""

import hashlib
import logging
import re
import time
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from http import HTTPStatus
from http.client import HTTPException, HTTPResponse
from pathlib import Path
from urllib.error import HTTPError
from urllib.request import Request, urlopen

from fl.data.splits import Progress
from netsim.files import replace

log = logging.getLogger(__name__)

#: How long a server may stay silent.
TIMEOUT_S = 15.0
#: The pause before each further attempt at a source. An attempt that gains bytes starts them anew.
PAUSES_S = (1.0, 3.0)
#: A source that is slower than this after `TRIAL_S` makes way, once, for the next.
SLOW_BYTES_PER_S = 300_000
TRIAL_S = 10.0


@dataclass
class _Source:
    url: str
    failures: int = 0
    was_slow: bool = False


class _Slow(OSError):
    pass


class _Hopeless(OSError):
    """Asking this source again would give the same."""


def download(urls: Sequence[str], target: Path, md5: str, progress: Progress) -> None:
    """Save a sound copy as `target`, or raise OSError and keep what has come for the next call."""
    draft = _Draft(target, md5, progress)
    sources = deque(map(_Source, urls))
    reasons: dict[str, Exception] = {}
    while not draft.is_sound():
        if not sources:
            kept = f"; {draft.size:,} bytes are kept to resume from" if draft.size else ""
            raise OSError("; ".join(f"{url}: {why}" for url, why in reasons.items()) + kept)
        source, furthest = sources.popleft(), draft.furthest
        if source.failures:
            time.sleep(PAUSES_S[source.failures - 1])
        try:
            draft.extend(source.url, may_leave=bool(sources) and not source.was_slow)
        except (OSError, HTTPException) as error:
            source.was_slow |= isinstance(error, _Slow)
            gained = draft.furthest > furthest or isinstance(error, _Slow)
            source.failures = 0 if gained else source.failures + 1
            if not isinstance(error, _Hopeless) and source.failures <= len(PAUSES_S):
                sources.append(source)
            if sources and source.url not in reasons:
                log.warning("%s: %s. Going on with %s.", source.url, error, sources[0].url)
            reasons[source.url] = error
    replace(draft.path, target)


class _Draft:
    """The first bytes of the file. All sources have the same file, so any of them can add to it."""

    def __init__(self, target: Path, md5: str, progress: Progress) -> None:
        self.path = target.with_name(target.name + ".part")
        self._md5, self._task, self._progress = md5, f"Downloading {target.name}", progress
        self.furthest = self.size
        """The most that it has held. Only passing this is a gain, so the attempts must end."""

    @property
    def size(self) -> int:
        return self.path.stat().st_size if self.path.exists() else 0

    def is_sound(self) -> bool:
        if not self.size:
            return False
        with self.path.open("rb") as file:
            digest = hashlib.file_digest(file, lambda: hashlib.md5(usedforsecurity=False))
        return digest.hexdigest() == self._md5

    def extend(self, url: str, may_leave: bool) -> None:
        """Make the file whole and sound, or raise the reason why it is not."""
        had = self.size
        request = Request(url, headers={"Range": f"bytes={had}-"} if had else {})
        try:
            with urlopen(request, timeout=TIMEOUT_S) as response:
                position, total = _extent(response, had)
                position = self._copy(response, position, total, may_leave)
        except HTTPError as error:
            error.close()
            if error.code != HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE:
                passing = error.code >= 500 or error.code in (408, 429)
                raise (OSError if passing else _Hopeless)(str(error)) from error
            position = total = had
        if self.is_sound():
            return
        # Without a length, the file has ended only if a second reading ends where the first did.
        if position != (had if total is None else total):
            raise OSError("the file is incomplete")
        if position < had:
            raise _Hopeless("it has another, shorter file")
        self.path.unlink(missing_ok=True)
        # If some of the bytes were there before, they may be to blame and not this source.
        raise (OSError if had else _Hopeless)("the file has the wrong checksum")

    def _copy(
        self, response: HTTPResponse, position: int, total: int | None, may_leave: bool
    ) -> int:
        """Bytes that we have are passed over, so a server that ignores Range costs none of them."""
        size, first, started = self.size, position, time.monotonic()
        while block := response.read1(1 << 18):
            position += len(block)
            if position > size:
                with self.path.open("ab") as file:
                    size += file.write(block[size - position :])
                self.furthest = max(self.furthest, size)
            self._progress(self._task, position, total)
            elapsed_s = time.monotonic() - started
            if may_leave and elapsed_s > TRIAL_S and position != total:
                rate = (position - first) / elapsed_s
                if rate < SLOW_BYTES_PER_S:
                    raise _Slow(f"it sends only {rate / 1000:.0f} kB/s")
        return position


def _extent(response: HTTPResponse, had: int) -> tuple[int, int | None]:
    """Where in the file the answer starts, and the file's length if the server gives it."""
    if response.headers.get_content_type() == "text/html":
        raise _Hopeless("it answers with a web page")
    if response.status != HTTPStatus.PARTIAL_CONTENT:
        return 0, response.length
    part = re.fullmatch(r"bytes (\d+)-\d+/(\d+|\*)", response.headers.get("Content-Range", ""))
    if part is None or int(part[1]) > had:
        raise _Hopeless("it sends another part than was asked for")
    return int(part[1]), None if part[2] == "*" else int(part[2])
