"""Fetch one file, with a time-out and a checksum."""

import hashlib
from collections.abc import Sequence
from http.client import HTTPException
from pathlib import Path
from urllib.request import urlopen

from fl.data.splits import Progress

#: How long a server may stay silent.
TIMEOUT_S = 15.0


def download(mirrors: Sequence[str], target: Path, md5: str, progress: Progress) -> None:
    """Save the first sound copy as `target`, or raise OSError and leave nothing behind."""
    draft = target.with_name(target.name + ".part")
    failures = []
    for url in mirrors:
        try:
            if _save(url, draft, f"Downloading {target.name}", progress) != md5:
                raise OSError("the file is incomplete or has the wrong checksum")
            draft.replace(target)
            return
        except (OSError, HTTPException) as error:
            failures.append(f"{url}: {error}")
        finally:
            draft.unlink(missing_ok=True)
    raise OSError("; ".join(failures))


def _save(url: str, path: Path, task: str, progress: Progress) -> str:
    digest = hashlib.md5(usedforsecurity=False)
    with urlopen(url, timeout=TIMEOUT_S) as response, path.open("wb") as file:
        total = response.length
        while block := response.read1(1 << 18):
            file.write(block)
            digest.update(block)
            progress(task, file.tell(), total)
    return digest.hexdigest()
