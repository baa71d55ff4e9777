"""ONNX Runtime Web's WebAssembly backend has every operator that an export may hold."""

import jax
import numpy as np

import harjax
from harjax.inference.onnx_export.conversion import to_onnx
from harjax.models.architecture import NETWORKS
from harjax.storage import opening
from tests.harjax import toys
from tests.harjax.inference.onnx_export import cases
from tests.harjax.inference.test_exporting import random_checkpoint

RUN = """async ([file, values, shape]) => {
    const session = await ort.InferenceSession.create(file);
    const { probabilities } = await session.run({ signal: new ort.Tensor("float32", values, shape) });
    return Array.from(probabilities.data);
}"""


def run(page, name, signal):
    return page.evaluate(RUN, [f"{name}.onnx", signal.ravel().tolist(), list(signal.shape)])


def test_each_rule_gives_what_jax_gives(site, visit):
    page = visit()
    for name, function in cases.CASES.items():
        (site / f"{name}.onnx").write_bytes(to_onnx(function, cases.SHAPE).SerializeToString())
        expected = jax.jit(function)(cases.SIGNAL)
        np.testing.assert_allclose(
            run(page, name, cases.SIGNAL), expected, rtol=2e-5, atol=2e-5, err_msg=name
        )


def test_every_network_gives_its_probabilities(trained, site, visit, tmp_path):
    page, signal = visit(), toys.windows().signal[::20]
    for model in NETWORKS:
        random_checkpoint(opening.find(trained), model, tmp_path / model)
        harjax.export(tmp_path / model, site / f"{model}.onnx")
        expected = harjax.load(tmp_path / model).probabilities(signal)
        np.testing.assert_allclose(run(page, model, signal), expected.ravel(), atol=1e-4, err_msg=model)
