import dataclasses

import numpy as np
import pytest

import harjax
from datasets_builders.signals.channels import channel_names
from harjax.config.data import DataSettings, SplitSettings
from harjax.data.origins import of_stored_names, origins, same_people
from harjax.data.pooling import pool_datasets
from harjax.data.splits import split_windows
from tests.datasets_builders.samples import dsads_files, told, write
from tests.harjax import toys


def wave(time):
    return np.sin(2 * np.pi * np.outer(time, [1.0, 1.5, 0.5]))


def renamed(windows, *classes):
    return dataclasses.replace(windows, schema=dataclasses.replace(windows.schema, classes=classes))


def names(windows, dataset):
    return [windows.schema.classes[label] for label in windows.label[windows.dataset == dataset]]


def test_rate_window_and_channels_are_matched():
    fast = np.hstack([np.ones((200, 3)), wave(np.arange(200) / 50)])
    slow = wave(1 + np.arange(40) / 20)
    both = pool_datasets(
        {
            "a": harjax.from_arrays(
                [fast], ["x"], [1], rate_hz=50, channels=channel_names(["gyro", "acc"]), gravity=False
            ),
            "b": harjax.from_arrays([slow], ["y"], [1], rate_hz=20, gravity=False),
        }
    )
    assert (both.schema.rate_hz, both.schema.channels) == (20, channel_names(["acc"]))
    np.testing.assert_allclose(both.signal[[1, 0]], [slow, slow], atol=0.02)
    assert told(both, "a: The pool has no use for gyro_x") and told(both, "Only b has y.")


def test_classes_are_mapped_for_all_or_for_one():
    ours = toys.windows(subjects=[1], each=1)
    datasets = {"a": ours, "b/2": renamed(ours, "Jog", "SIT", "walk")}
    both = pool_datasets(datasets, rename_classes=["jog=run", "walk=step", "b:walk=climb"])
    assert (names(both, "a"), names(both, "b/2")) == (["run", "sit", "step"], ["run", "sit", "climb"])
    fewer = pool_datasets(datasets, drop_classes=["a:sit", "walk"])
    assert (names(fewer, "a"), names(fewer, "b/2")) == (["run"], ["Jog", "SIT"])
    np.testing.assert_array_equal(fewer.signal[:], ours.signal[[0, 0, 1]])
    assert pool_datasets(datasets, rename_classes="jog=run", keep_classes=["run"]).schema.classes == ("run",)
    assert len({both.fingerprint, fewer.fingerprint, pool_datasets(datasets).fingerprint}) == 3


def test_the_cap_holds_for_each_class_and_dataset_and_takes_from_everyone():
    both = pool_datasets({"a": toys.windows(), "b": toys.windows(subjects=[1], each=5)}, max_class_windows=12)
    assert [np.bincount(both.label[both.dataset == name]).tolist() for name in "ab"] == [[12] * 3, [5] * 3]
    assert set(np.unique(both.subject[both.dataset == "a"], return_counts=True)[1]) == {6}


@pytest.mark.parametrize("settings", [{}, {"split_seed": 4}, {"test_size": 2, "validation_size": 0.4}])
def test_each_dataset_holds_out_the_people_that_it_would_alone(settings):
    official = toys.windows(subjects=range(1, 21), each=1)
    official = dataclasses.replace(official, split=np.where(official.subject == "7", "test", "train"))
    datasets = {"a": official, "b": toys.windows(each=1, seed=1)}
    both, settings = pool_datasets(datasets), SplitSettings(**settings)
    for part, people in split_windows(both, settings).subjects(both).items():
        alone = {name: split_windows(own, settings).subjects(own)[part] for name, own in datasets.items()}
        assert set(people) == {f"{name}:{person}" for name in alone for person in alone[name]}


def test_every_fold_has_people_of_every_dataset():
    both = pool_datasets({"a": toys.windows(subjects=range(20), each=1), "b": toys.windows(each=1, seed=1)})
    for fold in range(5):
        split = split_windows(both, SplitSettings(folds="5", fold=fold))
        assert all(
            set(both.dataset[rows]) == {"a", "b"} for rows in (split.train, split.validation, split.test)
        )


@pytest.mark.parametrize("kind", ["subject", "window", "recording"])
def test_a_phone_and_a_watch_of_the_same_people_stay_together(kind):
    both = pool_datasets({"wisdm/2019": toys.windows(), "wisdm/2019_watch": toys.windows(seed=1)})
    split = split_windows(both, SplitSettings(split=kind))
    train, test = (
        {*zip(both.subject[rows], both.label[rows], strict=True)} for rows in (split.train, split.test)
    )
    assert len(set(both.subject)) == 6 and test and train.isdisjoint(test)


def test_seen_people_are_known_under_any_name():
    both = pool_datasets({"hapt": toys.windows(subjects=[2]), "dsads": toys.windows(subjects=[3])})
    assert same_people(of_stored_names("uci_har", ["2", "3"]), origins(both)).tolist() == [True, False]
    assert not same_people(of_stored_names("wisdm/2019", ["2"]), origins(both)).any()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"window": 17}, "have 16 samples"),
        ({"sensors": ["acc", "gyro"]}, "a lacks gyro_x"),
        ({"rename_classes": ["wlak=x"]}, "Did you mean 'walk'"),
        ({"rename_classes": ["walk"]}, "takes pairs"),
        ({"rename_classes": ["walk=a", "walk=b"]}, "two names"),
        ({"drop_classes": ["c:walk"]}, "Unknown dataset"),
        ({"keep_classes": ["a:walk"]}, "No window of b"),
        ({"max_class_windows": 0}, "at least 1"),
    ],
)
def test_refusals(arguments, words):
    with pytest.raises(harjax.InputError, match=words):
        pool_datasets({"a": toys.windows(), "b": toys.windows()}, **arguments)


def test_a_dataset_that_would_not_be_trained_on_is_refused_unless_it_is_named():
    both = pool_datasets({"a": toys.windows(), "b": toys.windows(subjects=[1, 2], seed=1)})
    with pytest.raises(harjax.InputError, match="none of b is left"):
        split_windows(both, SplitSettings())
    assert set(both.dataset[split_windows(both, SplitSettings(test_subjects=("b:1", "b:2"))).train]) == {"a"}


def test_datasets_by_name_get_the_options_that_they_take(tmp_path):
    write(tmp_path / "dsads", dsads_files()[0])
    toys.write_study(tmp_path / "study.csv")
    config = DataSettings(
        dataset="dsads,recordings",
        source=f"{tmp_path / 'dsads'},{tmp_path / 'study.csv'}",
        rate_hz=20,
        window=40,
        positions=("dsads:torso", "dsads:left_leg"),
        rename_classes=("walk=walking",),
    )
    both = harjax.load_dataset(config)
    assert both.signal.shape[1:] == (40, 3) and both.schema.classes == ("walking", "run", "sit")
    assert set(both.position) == {"torso", "left_leg", "recordings"}
    assert set(both.subject) == {"dsads:1", "own:ann", "own:bob"} and np.sum(both.dataset == "dsads") == 10
    for changes, words in [
        ({"source": str(tmp_path)}, "a source for each"),
        ({"rate_hz": None}, "--rate_hz too"),
        ({"simulated_subjects": 2}, "none of dsads, recordings"),
        ({"dataset": "dsads,dsads"}, "twice"),
        ({"dataset": "dsads", "max_class_windows": 5}, "several datasets"),
    ]:
        with pytest.raises(harjax.InputError, match=words):
            harjax.load_dataset(dataclasses.replace(config, **changes))
