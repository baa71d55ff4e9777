"""Fetching a published archive. TFDS's own downloader retries for minutes when there is no network."""

import hashlib
import http.client
import logging
import shutil
import urllib.request
from pathlib import Path

from datasets_builders.errors import InputError
from datasets_builders.registry import Download
from datasets_builders.storage import locks

_TIMEOUT_S = 30


def fetch(download: Download, folder: Path) -> Path:
    """Returns the archive's path in `folder`, downloading it unless an intact copy is there."""
    target = folder / download.url.rpartition("/")[2]
    advice = f"Download {download.url} yourself and pass it as --source."
    folder.mkdir(parents=True, exist_ok=True)
    with locks.held(Path(f"{target}.lock"), wait=True):
        if target.exists() and _sha256(target) == download.sha256:
            return target
        logging.getLogger("datasets_builders").info("Downloading %s", download.url)
        draft = target.with_name(f"{target.name}.part")
        try:
            with draft.open("wb") as stream:
                try:
                    with urllib.request.urlopen(download.url, timeout=_TIMEOUT_S) as response:
                        shutil.copyfileobj(response, stream)
                except (OSError, http.client.HTTPException) as error:
                    raise InputError(
                        f"The download failed ({getattr(error, 'reason', error)}).\n{advice}"
                    ) from error
            if _sha256(draft) != download.sha256:
                raise InputError(
                    f"The download was cut short or has changed: its checksum is wrong.\n{advice}"
                )
            return draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)


def _sha256(file: Path) -> str:
    with file.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()
