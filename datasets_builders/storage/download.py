"""Downloads a published archive. TFDS's own downloader retries for minutes when there is no network."""

from pathlib import Path

from datasets_builders.errors import InputError
from datasets_builders.registry import Download


def fetch(download: Download, folder: Path) -> Path:
    """Returns the archive's path in `folder`, downloading it unless an intact copy is there."""
    import pooch
    import requests

    advice = f"Download {download.url} yourself and pass it as --source."
    try:
        return Path(pooch.retrieve(download.url, download.sha256, download.url.rpartition("/")[2], folder))
    except requests.RequestException as error:
        raise InputError(f"The download failed ({error}).\n{advice}") from error
    except ValueError as error:
        raise InputError(
            f"The download was cut short or has changed: its checksum is wrong.\n{advice}"
        ) from error
