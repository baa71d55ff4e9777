import numpy as np
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from datasets_builders.simulation.gaits import CLASSES, simulate_person


def test_gaits_can_be_learnt_and_the_walks_are_the_hard_part():
    signal = np.array([list(simulate_person(person)) for person in range(1, 41)])[:, :, :3000]
    magnitude = np.linalg.norm(signal, axis=-1).reshape(40, 7, 12, 250)
    spectra = np.log(np.abs(np.fft.rfft(magnitude * np.hanning(250)))[..., 2:30])
    label = np.broadcast_to(np.arange(7)[:, None], spectra.shape[:3])

    model = LinearDiscriminantAnalysis().fit(spectra[:25].reshape(-1, 28), label[:25].ravel())
    wrong = model.predict(spectra[25:].reshape(-1, 28)).reshape(15, 7, 12) != label[25:]
    walks = np.isin(CLASSES, ["walking", "step_walking", "walking_quickly"])
    assert wrong.mean() < 0.35
    assert wrong[:, walks].mean() > max(0.1, 1.5 * wrong[:, ~walks].mean())
