"""What is known about each dataset without importing its reader."""

import dataclasses

from datasets_builders.errors import InputError, unknown
from datasets_builders.options import ReadOptions, check, given


@dataclasses.dataclass(frozen=True)
class Download:
    """An archive as its authors publish it."""

    url: str
    sha256: str


@dataclasses.dataclass(frozen=True)
class Entry:
    """One dataset, or one config of a dataset.

    Attributes:
        name: `dataset` or `dataset/config`.
        summary: One line for listings.
        options: The fields of `ReadOptions` that apply.
        source: What `--source` should be; empty for built-in data.
        download: Where the source comes from when none is passed.
        revision: Raise it when the reader's output changes, so that older prepared copies are not reused.
            It is no part of the fingerprint, so runs whose data has not changed still resume.
        positions_as: What that option is when it is not set.
        continuous: Whether its builder also gives whole recordings, to score timelines on.
    """

    name: str
    summary: str
    options: tuple[str, ...] = ()
    source: str = ""
    download: Download | None = None
    revision: int = 1
    positions_as: str = "windows"
    continuous: bool = False

    @property
    def dataset(self) -> str:
        return self.name.partition("/")[0]

    @property
    def config(self) -> str:
        return self.name.partition("/")[2]

    @property
    def module(self) -> str:
        """The module that holds its builder."""
        return f"datasets_builders.{'recordings.study_builder' if self.dataset == 'recordings' else self.dataset}"

    def check(self, options: ReadOptions, *, has_source: bool) -> None:
        """Refuses a missing source, and a source or option that would be ignored."""
        if has_source and not self.source:
            raise InputError(f"{self.name} is built in and takes no --source. Name the data with --dataset.")
        if not has_source and self.source and not self.download:
            raise InputError(f"{self.name} needs --source: {self.source}.")
        for name in given(options):
            if name not in self.options:
                taken = ", ".join(f"--{option}" for option in self.options) or "no reading options"
                raise InputError(f"--{name} does not apply to {self.name}, which takes {taken}.")
        if options.windowing == "whole" and options.window is None and "study" not in self.options:
            raise InputError(
                f"For {self.name}, --windowing=whole needs --window: the most samples of a clip."
            )
        check(options)


_CUTTING = ("windowing", "window", "stride", "moving_average", "rate_hz")
_OWN_FILES = (
    *_CUTTING,
    *("sensors", "acc_unit", "gyro_unit", "time_unit", "time_format", "sensor_offset", "counts_per_g"),
    *(
        "gravity",
        "acc_sign",
        "max_gap_s",
        "encoding",
        "decimal",
        "headers",
        "study",
        "counts_per_deg_s",
        "sensor_codes",
    ),
    *("layout", "labels", "keep_unlabelled", "positions", "positions_as", "drop_classes", "rename_classes"),
)
_OWN_SOURCE = "a table of your recordings, or a folder or zip of them"
_UCI = "https://archive.ics.uci.edu"
_HAPT = Download(
    f"{_UCI}/static/public/341/smartphone+based+recognition+of+human+activities+and+postural+transitions.zip",
    "4ac4ae064227c07045a99551876b54d204837e995e298b6488559e209b3deb09",
)
_HAPT_SOURCE = "the HAPT zip or its folder"
_WISDM_2019 = Download(
    f"{_UCI}/static/public/507/wisdm+smartphone+and+smartwatch+activity+and+biometrics+dataset.zip",
    "6e0147f181d8f5275918db65eeb9dc842a0185d37cb6b2f30cbf74ee6e205469",
)
_WISDM_2019_SOURCE = "the WISDM 2019 zip, the wisdm-dataset.zip inside it, or its folder"
_UNIMIB_SOURCE = "UniMiB-SHAR.zip, from its authors' page, or its folder"

# The first config of a dataset is its default.
ENTRIES = (
    Entry("nmha/simulated", "Simulated: 100 people, 7 gaits", (*_CUTTING, "simulated_subjects")),
    Entry(
        "nmha/recordings",
        "Your recordings, smoothed and cut around peaks",
        _OWN_FILES,
        _OWN_SOURCE,
        revision=5,
        continuous=True,
    ),
    Entry(
        "recordings",
        "Your own table, folder or phone app exports",
        _OWN_FILES,
        _OWN_SOURCE,
        revision=5,
        continuous=True,
    ),
    Entry(
        "uci_har",
        "UCI-HAR: 30 people, 6 activities",
        ("sensors",),
        "the UCI-HAR zip, the zip inside it, or its folder",
        Download(
            f"{_UCI}/static/public/240/human+activity+recognition+using+smartphones.zip",
            "c00b803081a5c797cd5e4b83700a9810b38d53d9d84e01917e090e1fdbc81031",
        ),
    ),
    Entry(
        "hapt/basic",
        "UCI-HAR's raw recordings: 6 activities",
        (*_CUTTING, "sensors"),
        _HAPT_SOURCE,
        _HAPT,
        continuous=True,
    ),
    Entry(
        "hapt/all",
        "The same with 6 postural transitions",
        (*_CUTTING, "sensors"),
        _HAPT_SOURCE,
        _HAPT,
        continuous=True,
    ),
    Entry(
        "wisdm/v1.1",
        "WISDM v1.1: 36 people, 6 activities",
        (*_CUTTING, "max_gap_s"),
        "WISDM_ar_latest.tar.gz, its folder, or WISDM_ar_v1.1_raw.txt",
        Download(
            "https://www.cis.fordham.edu/wisdm/includes/datasets/latest/WISDM_ar_latest.tar.gz",
            "e573791269aab4a629721cf04b6031b7cbf8e14261cd2bc86e65887a2bc592d7",
        ),
    ),
    Entry(
        "wisdm/2019",
        "WISDM 2019, phone accelerometer: 51 people, 18 activities",
        (*_CUTTING, "max_gap_s"),
        _WISDM_2019_SOURCE,
        _WISDM_2019,
    ),
    Entry(
        "wisdm/2019_phone",
        "The same phone with its gyroscope",
        (*_CUTTING, "max_gap_s", "sensors"),
        _WISDM_2019_SOURCE,
        _WISDM_2019,
    ),
    Entry(
        "wisdm/2019_watch",
        "The same people's watch, with its gyroscope",
        (*_CUTTING, "max_gap_s", "sensors"),
        _WISDM_2019_SOURCE,
        _WISDM_2019,
    ),
    Entry(
        "dsads",
        "Daily and Sports Activities: 8 people, 19 activities, 5 positions",
        (*_CUTTING, "sensors", "positions", "positions_as"),
        f"{_UCI}/static/public/256/daily+and+sports+activities.zip, downloaded, or its folder",
        positions_as="channels",
    ),
    Entry(
        "umafall",
        "UMAFall: 19 people, 12 activities and 3 falls, 5 positions",
        (*_CUTTING, "max_gap_s", "sensors", "positions", "positions_as"),
        "the UMAFall zip, from https://doi.org/10.6084/m9.figshare.4214283, or its folder",
    ),
    Entry(
        "selfback",
        "SelfBACK: 34 people, 9 activities, wrist and thigh",
        (*_CUTTING, "positions", "positions_as"),
        "the authors' repository rgu-selfback/Datasets, as a zip or a folder",
    ),
    Entry("unimib/af17", "UniMiB SHAR: 30 people, 9 activities and 8 falls", (), _UNIMIB_SOURCE),
    Entry("unimib/af2", "UniMiB SHAR: daily activity or fall", (), _UNIMIB_SOURCE),
    Entry("unimib/a9", "UniMiB SHAR: the 9 daily activities", (), _UNIMIB_SOURCE),
    Entry("unimib/f8", "UniMiB SHAR: the 8 falls", (), _UNIMIB_SOURCE),
    Entry(
        "shl/2020",
        "SHL 2020 challenge: 3 people, 8 ways to travel",
        ("sensors", "positions"),
        "a folder of the SHL 2020 challenge's zips, packed or unpacked, or one of them",
        revision=3,
    ),
    Entry(
        "shl/preview",
        "SHL Preview: 3 people, 8 ways to travel",
        (*_CUTTING, "sensors", "positions"),
        "a folder of the SHL Preview's zips, packed or unpacked, or one of them",
        revision=2,
    ),
)


def find(name: str) -> Entry:
    """Returns the entry called `name`; a dataset's name alone means its default config."""
    for entry in ENTRIES:
        if name in (entry.name, entry.dataset):
            return entry
    names = dict.fromkeys(known for entry in ENTRIES for known in (entry.dataset, entry.name))
    raise unknown("dataset", name, names)
