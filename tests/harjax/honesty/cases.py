"""Pairs of features as whole pieces of work, on simulated recordings whose samples a test can replace."""

import dataclasses
import functools
import itertools
import zlib
from typing import NamedTuple

import numpy as np

import harjax
from harjax.storage import checkpoints
from tests.harjax import toys
from tests.sampling import sampled

OF_UPDATES = ("shots", "unlabelled", "per_subject", "transfer")
FEATURES = (
    "recording",
    "window",
    "folds",
    "pools",
    "positions",
    "arrays",
    "init",
    "pseudo",
    "contrastive",
    *OF_UPDATES,
)
# harjax refuses these, and a run has one kind of split.
REFUSED = [("recording", "folds"), ("window", "folds"), ("shots", "transfer"), ("per_subject", "transfer")]
PAIRS = [
    pair for pair in itertools.combinations(FEATURES, 2) if pair not in (*REFUSED, ("recording", "window"))
]
# Between them, these have every feature.
SAMPLE = [
    ("recording", "positions"),
    ("window", "init"),
    ("folds", "contrastive"),
    ("pools", "pseudo"),
    ("arrays", "shots"),
    ("unlabelled", "per_subject"),
    ("arrays", "transfer"),
]
CASES = sampled([*PAIRS, *((name,) for name in FEATURES)], SAMPLE, "+".join)

OLD, NEW = tuple("12345678"), ("ann", "bob")
STRIDE, BOUT = 6, 112  # A bout gives 17 windows.
# The last bout of each day has no label.
ACTIVITIES = (*toys.CLASSES, "walk")


class Place(NamedTuple):
    """Where a window was cut."""

    person: str
    day: int
    bout: int
    start: int
    device: int

    @property
    def label(self):
        return self.bout if self.bout < len(toys.CLASSES) else -1


@dataclasses.dataclass(frozen=True)
class World:
    """Some people's continuous recordings, as [devices, time, channels] by person, day and bout."""

    features: tuple
    people: tuple
    signals: dict
    relabelled: frozenset = frozenset()

    @classmethod
    def of(cls, features, people):
        random, devices = (
            np.random.default_rng([seed_of(features), len(people)]),
            range(1 + ("positions" in features)),
        )
        signals = {
            (person, day, bout): np.array([toys.motion(name, BOUT, random) for _ in devices], np.float32)
            for person, day, (bout, name) in itertools.product(people, range(2), enumerate(ACTIVITIES))
        }
        return cls(features, people, signals)

    @property
    def side_by_side(self):
        """Arrays cannot say which windows are simultaneous, so their positions are channels."""
        return {"positions", "arrays"} <= set(self.features)

    @functools.cached_property
    def places(self):
        """One for each window, in the order of `windows`."""
        devices = range(2 if "positions" in self.features and not self.side_by_side else 1)
        places = [
            Place(*key, start, device)
            for key, device in itertools.product(self.signals, devices)
            for start in range(0, BOUT - toys.WINDOW + 1, STRIDE)
        ]
        if "arrays" in self.features:
            places = [places[row] for row in np.random.default_rng(0).permutation(len(places))]
        if "pools" in self.features:  # A pool keeps only what has a label.
            places = [
                place
                for half in self._halves()
                for place in places
                if place.person in half and place.label >= 0
            ]
        return places

    def _halves(self):
        return self.people[: len(self.people) // 2], self.people[len(self.people) // 2 :]

    def windows(self):
        if "pools" not in self.features:
            return self._cut(self.places)
        parts = (
            self._cut([place for place in self.places if place.person in half]) for half in self._halves()
        )
        return harjax.pool_datasets(dict(zip(("lab", "home"), parts, strict=True)))

    def _cut(self, places):
        cut = [self.signals[place[:3]][:, place.start : place.start + toys.WINDOW] for place in places]
        signal = [
            np.hstack(own) if self.side_by_side else own[at.device]
            for own, at in zip(cut, places, strict=True)
        ]
        label = [(at.label + 1) % 3 if at in self.relabelled and at.label >= 0 else at.label for at in places]
        channels = (
            [f"{at}.acc_{axis}" for at in ("hip", "wrist") for axis in "xyz"] if self.side_by_side else None
        )
        person, day, bout, start, device = map(np.array, zip(*places, strict=True))
        windows = harjax.from_arrays(
            signal, label, person, rate_hz=toys.RATE_HZ, classes=toys.CLASSES, channels=channels
        )
        if "arrays" in self.features:
            return windows
        names = np.array([f"{at.person}/{at.day}/{at.device}#{at.bout}" for at in places])
        windows = dataclasses.replace(windows, recording=names, start=start)
        if "positions" not in self.features:
            return windows
        return dataclasses.replace(
            windows,
            position=np.array(["hip", "wrist"])[device],
            session=2 * np.unique(person, return_inverse=True)[1] + day,
            time_s=(bout * BOUT + start) / toys.RATE_HZ,
        )

    def replaced(self, rows, *, samples=True):
        """Gives the windows other labels. Their samples become noise, in every window and on every device."""
        places, random = [self.places[row] for row in rows], np.random.default_rng(1)
        signals = {key: signal.copy() for key, signal in self.signals.items()}
        for place in places if samples else ():
            stretch = signals[place[:3]][:, place.start : place.start + toys.WINDOW]
            stretch[...] = random.normal(0, 20, stretch.shape)
        return dataclasses.replace(self, signals=signals, relabelled=frozenset(places))


def seed_of(features):
    return zlib.crc32("+".join(features).encode()) % 1000


def trainings(features):
    """Returns the settings of each run of `train`, of which all but the first start from the one before."""
    seed = seed_of(features)
    shared = {"epochs": 2, "schedule": "constant", "average_epochs": 2, "batch_size": 64, "devices": 1}
    shared |= {"seed": seed, "split_seed": seed, "replay_windows": 8, "reference_windows": 16}
    shared |= {"split": next((name for name in ("recording", "window") if name in features), "subject")}
    if "folds" in features:
        tested = ["lab:4", "home:8"] if "pools" in features else ["7", "8"]
        shared |= {"folds": 3, "fold": seed % 3, "fold_pool": "train", "test_subjects": tested}
    if "pseudo" in features and "pools" in features:
        shared |= {"labelled_subjects": ["lab:1", "home:5"]}
        if not {"recording", "window", "folds"} & set(features):
            shared |= {"test_subjects": ["lab:4"], "validation_subjects": ["home:8"]}
    stages = [shared | {"objective": "contrastive"}] * ("contrastive" in features)
    stages += [shared] * ("init" in features and not stages) + [shared]
    return stages + [shared | {"pseudo_labels": 0.7}] * ("pseudo" in features)


def train(world, folder, stage, **changes):
    settings = trainings(world.features)[stage] | changes
    start = {"init": folder / str(stage - 1)} if stage else {}
    return harjax.train(toys.config(**settings | start), folder / str(stage), data=world.windows())


def update_flags(features):
    """Returns the flags of the update that follows the training, or None if there is none."""
    if not set(features) & set(OF_UPDATES):
        return None
    unlabelled, seed = "unlabelled" in features, seed_of(features)
    return harjax.FinetuneConfig(
        shots=2 if "shots" in features else None,
        per_subject="per_subject" in features,
        unlabelled=unlabelled,
        exemplars=7 if unlabelled else None,
        split_seed=seed * ("shots" in features),
        **{"seed": seed, "epochs": 2, "batch_size": 64, "devices": 1},
    )


def update(world, parent, folder):
    function = harjax.transfer if "transfer" in world.features else harjax.finetune
    return function(parent, update_flags(world.features), folder, data=world.windows())


def models(folder):
    """Returns the bytes of all that each model within a folder has learned or keeps to learn from, by its place."""
    found = {}
    for place in sorted(path.parent for path in folder.rglob("checkpoints")):
        checkpoint = checkpoints.latest(place)
        arrays = checkpoint.arrays | checkpoint.kept_windows.arrays
        # Held-out windows are left out, and the other arrays only name the data.
        kept = [
            name
            for name in arrays
            if not (name.startswith(("guard.", "reference.", "record")) or name.endswith(".origin"))
        ]
        found[place.relative_to(folder).as_posix()] = {name: arrays[name].tobytes() for name in kept}
    assert found
    return found


def assert_same(first, second, but=()):
    assert first.keys() == second.keys(), "They are not the same models."
    for place, arrays in first.items():
        differing = [name for name in arrays | second[place] if arrays.get(name) != second[place].get(name)]
        differing = [name for name in differing if not name.startswith(but)]
        assert not differing, f"The model in {place} differs in {differing}."
