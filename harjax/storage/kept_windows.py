"""The raw windows that later updates need. They lie in the workdir, beside `checkpoints/`, so that can be shared."""

import dataclasses
import functools
import hashlib
import io
import zipfile
from pathlib import Path
from typing import Self

import numpy as np

from harjax.data.samples import Sample
from harjax.errors import InputError
from harjax.storage.files import write_bytes


@dataclasses.dataclass(frozen=True, eq=False)
class KeptWindows:
    """The digest by which a checkpoint names its file of windows, and the file's arrays or the workdir that has it."""

    digest: str = ""
    source: dict[str, np.ndarray] | Path = dataclasses.field(default_factory=dict)

    @classmethod
    def of(cls, **samples: Sample) -> Self:
        """An update rehearses `replay`, chooses what to keep on `guard`, and reports forgetting on `reference`."""
        arrays = {name: array for kind in samples for name, array in samples[kind].to_arrays(kind).items()}
        digest = hashlib.sha256()
        for name in sorted(arrays):
            digest.update(np.ascontiguousarray(arrays[name]).data)
        return cls(digest.hexdigest()[:12], arrays)

    def _path(self, workdir: Path) -> Path:
        return workdir / f"windows-{self.digest}.npz"

    @functools.cached_property
    def arrays(self) -> dict[str, np.ndarray]:
        """The file is read when it is first needed. If it is not there, no window is at hand."""
        if isinstance(self.source, dict):
            return self.source
        try:
            return dict(np.load(io.BytesIO((path := self._path(self.source)).read_bytes())))
        except FileNotFoundError:
            return {}
        except (zipfile.BadZipFile, ValueError, EOFError) as error:
            raise InputError(f"{path} is damaged. Restore it, or delete it to go on without.") from error

    def write(self, workdir: Path) -> None:
        """Puts the file in a workdir that lacks it."""
        if not self._path(workdir).exists() and self.arrays:
            np.savez(content := io.BytesIO(), allow_pickle=False, **self.arrays)
            write_bytes(self._path(workdir), content.getvalue())
