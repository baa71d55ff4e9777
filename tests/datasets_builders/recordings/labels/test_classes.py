import numpy as np

from tests.datasets_builders.samples import motion, table, told, warned, write


def session(*bouts):
    labels = [label for label, samples in bouts for _ in range(samples)]
    time = np.arange(len(labels)) / 50
    return table(
        [["a", label, t, *values] for label, t, values in zip(labels, time, motion(time), strict=True)]
    )


def test_classes_are_renamed_merged_and_dropped_before_cutting(read, refused):
    text = session(("1", 100), ("2", 100), ("0", 10), ("2", 150), ("Sit", 150))
    found = read(text, rename_classes=("1=walk", "2=walk"), drop_classes=("0",))
    assert found.bouts == [("a", "walk", 200), ("a", "walk", 150), ("a", "Sit", 150)]
    assert told(found, "Samples of 0 dropped by --drop_classes: 10.")
    assert "Did you mean 'Sit'" in refused(text, drop_classes=("sitt",))
    assert "class in --rename_classes" in refused(text, rename_classes=("3=run",))
    assert "takes pairs" in refused(text, rename_classes=("walk",))
    assert "leaves no class" in refused(text, drop_classes=("0", "1", "2", "sit"))


def test_a_class_without_a_window_is_not_counted(load, tmp_path):
    source = write(tmp_path / "a.csv", session(("walk", 200), ("turn", 40), ("sit", 200)))
    windows = load("recordings", source)
    assert (windows.schema.classes, windows.label.tolist()) == (("sit", "walk"), [1, 1, 0, 0])
    assert warned(windows, "No window is left of turn") and warned(windows, "--window=40 ")
    advised = load("recordings", source, window=40)
    assert len(set(advised.label)) == 3 and not advised.warnings
