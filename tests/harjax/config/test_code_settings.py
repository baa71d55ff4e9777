from typing import Literal

import pytest
from flax import nnx

import harjax
from harjax.cli import flags
from harjax.config import code_settings, user_code
from harjax.config.resolution import resolve, with_defaults
from harjax.errors import InputError


class Varied(nnx.Module):
    def __init__(
        self,
        inputs,
        width=8,
        *,
        rate: float = 0,
        sizes: "tuple[int, ...]" = (5, 3),
        kind: Literal["a", "b"] = "a",
        limit: int | None = None,
        norm=True,
        activation=nnx.relu,
        rngs,
    ): ...


def values(config):
    config = resolve(config, {})
    return code_settings.values(config.model, config.model_settings)


def test_settings_take_the_types_of_the_constructor():
    given = {"width": "16", "rate": 0.5, "sizes": [7], "limit": 3, "norm": "false"}
    expected = {"width": 16, "rate": 0.5, "sizes": (7,), "kind": "a", "limit": 3, "norm": False}
    assert values(harjax.Config(model=Varied, model_settings=given)) == expected
    assert values(harjax.Config(model=Varied))["limit"] is None


def test_flags_and_python_build_the_same_config(tmp_path):
    (tmp_path / "flags").write_text("--model.sizes=7,9\n")
    arguments = [f"--model={__file__}", "--model.rate=0.50", f"--flagfile={tmp_path / 'flags'}"]
    (config,) = flags.parse([harjax.Config], [*arguments, "--model_settings=width=4"])
    same = harjax.Config(model=__file__, model_settings={"sizes": (7, 9), "width": 4, "rate": 0.5})
    assert resolve(config, {}) == resolve(same, {})


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"model_settings": {"widht": 3}}, "Did you mean 'model.width'"),
        ({"model_settings": {"kind": "c"}}, "Choose from: a, b"),
        ({"model_settings": {"activation": nnx.gelu}}, "which a checkpoint can store"),
        ({"model_settings": "width"}, "are pairs"),
        ({"units": 3}, "given as --model.units"),
        ({"model": "lstm", "model_settings": {"width": 3}}, "no use for --model_settings"),
        ({"model": "absent.py"}, "There is no file"),
        ({"model": "mine.py@0123456789ab"}, "Pass the path of that file"),
        ({"model": nnx.Dropout(0.1)}, "not an instance"),
    ],
)
def test_wrong_settings_are_refused(given, message):
    with pytest.raises(InputError, match=message):
        values(harjax.Config(**{"model": Varied} | given))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x = 1", "defines no subclass"),
        ("\nimport absent_package", "mine.py, line 2: ModuleNotFoundError"),
        ("def (", "SyntaxError.*line 1"),
        ("from flax import nnx\nclass A(nnx.Module): ...\nclass B(A): ...", "defines A, B.*mine.py:B"),
    ],
)
def test_a_file_is_run_only_when_needed_and_its_faults_are_named(text, message, tmp_path):
    (path := tmp_path / "mine.py").write_text(text)
    config = harjax.Config(model=path)
    with pytest.raises(InputError, match=message):
        values(config)


def test_a_class_is_known_by_its_code_and_by_what_it_uses():
    def made(activation):
        class Mine(nnx.Module):
            def __call__(self, x):
                return activation(x)

        return user_code.reference_to(Mine)

    assert made(nnx.relu) == made(nnx.relu) != made(nnx.gelu)
    assert made(nnx.relu) != made(nnx.silu) != made(nnx.tanh)


def test_another_class_of_the_same_file_is_other_code(tmp_path):
    (path := tmp_path / "mine.py").write_text(
        "from flax import nnx\nclass Network(nnx.Module): ...\nclass B(Network): ..."
    )
    stored = user_code.reference_to(path)
    assert user_code.stand_in(stored, f"{path}:Network") == stored != user_code.stand_in(stored, f"{path}:B")


def test_a_workdirs_recorded_defaults_cannot_name_a_file():
    with pytest.raises(InputError, match="It was not run"):
        with_defaults(harjax.Config(), {"flags": {"model": __file__}})
