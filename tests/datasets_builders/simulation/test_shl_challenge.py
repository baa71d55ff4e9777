import numpy as np
from scipy.spatial.transform import Rotation

from datasets_builders.simulation.shl_challenge import write_challenge
from tests.datasets_builders.samples import G


def test_the_sensors_agree_and_the_hidden_labels_are_true(tmp_path):
    labels = write_challenge(tmp_path, train=0, validation=0, test=8)
    assert [folder.name for folder in tmp_path.iterdir()] == ["test"]

    def read(sensor, axes="xyz"):
        return np.stack([np.loadtxt(tmp_path / f"test/{sensor}_{axis}.txt").ravel() for axis in axes], axis=1)

    np.testing.assert_allclose(read("Acc"), read("Gra") + read("LAcc"), atol=2e-4)
    upright = Rotation.from_quat(read("Ori", "xyzw")).apply(read("Gra"))
    np.testing.assert_allclose(upright, np.tile([0, 0, G], (4000, 1)), atol=0.01)
    energy = np.square(read("LAcc")).reshape(8, -1).mean(axis=1)
    assert (labels[energy.argmin()], labels[energy.argmax()]) == (1, 3)
