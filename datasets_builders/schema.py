"""The one window schema that every dataset shares."""

import dataclasses

import numpy as np


@dataclasses.dataclass(frozen=True, kw_only=True)
class Schema:
    """What the numbers in a dataset's windows mean, and how the windows were cut.

    Attributes:
        channels: Names along the last axis, `<sensor>_<axis>`, in m/s², rad/s, µT and hPa. With several
            positions in one window they are `<position>.<sensor>_<axis>`, and all zero where one is missing.
        classes: Activity names; a label indexes them.
        rate_hz: Samples a second.
        window: Samples in a window.
        gravity: Whether the `acc_*` channels include gravity.
        windowing: `sliding`, `peak`, `whole` for a window a clip, or `given` for a dataset that comes ready cut.
        stride: Samples between the starts of neighbouring windows, where that is fixed.
        smoothing: Samples in the moving average applied before cutting; 1 is none.
        simulated: Whether a simulator made the data.
    """

    channels: tuple[str, ...]
    classes: tuple[str, ...]
    rate_hz: float
    window: int
    gravity: bool = True
    windowing: str = "given"
    stride: int | None = None
    smoothing: int = 1
    simulated: bool = False


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Windows:
    """A dataset as columns, one row a window.

    Attributes:
        schema: The meaning of `signal` and `label`.
        signal: float32 [windows, time, channels]; a read-only memory map for prepared data.
        label: int32 index into `schema.classes`, or -1 where the activity is not known.
        subject: The person's name, as text.
        recording: Text naming the continuous stretch the window was cut from, unique in the dataset.
        start: int64 offset in that recording. Two windows may share samples only if they have one
            recording and starts less than `schema.window` apart.
        split: The official split: `train`, `validation` or `test`. All `train` if there is none.
        fingerprint: Changes whenever the content does, and is the same on every machine.
        position: Where the device was worn, as text, in datasets that say and whose windows have one each.
        session: int32 number of the file, export or trial that the window is from, in datasets that say.
            Positions that were recorded at once share one.
        time_s: float64 start of the window on its session's clock, where positions are separate windows.
            Two windows were recorded at the same moment if they have one session and overlap in time.
        dataset: The name of each window's dataset, in a pool of several.
        length: int32 count of real samples in each window, where windows are padded at the end.
        notes: What the reader decided, dropped or repaired, one sentence each.
        warnings: Signs that the windows are not what the user meant, each with its remedy.
        source: The dataset's name and a digest of what it was read from, as in `hapt@65b1df3428ec`. With `subject`,
            `recording` and `start`, it says where a window comes from, whichever others are selected with it.
        origin: That, in numbers, for windows that a pool has renamed and resampled.
        file: The path of the user's own file that the window is from, within the source.
        file_s: float64 start of the window in that file, from the earliest sample of its person and recording there.

    Examples:
        >>> windows = harjax.load_dataset(harjax.Config(dataset="uci_har"))
        >>> sitting = windows.signal[windows.label == windows.schema.classes.index("sitting")]
        >>> sitting.shape[1], windows.schema.rate_hz
        (128, 50.0)
    """

    schema: Schema
    signal: np.ndarray
    label: np.ndarray
    subject: np.ndarray
    recording: np.ndarray
    start: np.ndarray
    split: np.ndarray
    fingerprint: str
    position: np.ndarray | None = None
    length: np.ndarray | None = None
    notes: tuple[str, ...] = ()
    session: np.ndarray | None = None
    warnings: tuple[str, ...] = ()
    time_s: np.ndarray | None = None
    dataset: np.ndarray | None = None
    source: str = ""
    origin: np.ndarray | None = None
    file: np.ndarray | None = None
    file_s: np.ndarray | None = None

    def __post_init__(self) -> None:
        if not self.source:
            object.__setattr__(self, "source", f"arrays@{self.fingerprint[:12]}")

    def __len__(self) -> int:
        return len(self.label)
