import dataclasses
import json

import numpy as np
import pytest

from harjax.storage import checkpoints, opening
from harjax.storage.checkpoints import Checkpoint
from tests.harjax.features.test_channels import CONFIG, PLAIN, TWO
from tests.stored.releases import BY_FILE


@pytest.mark.parametrize(
    ("schema", "changes"),
    [
        (PLAIN, {}),
        (TWO, {}),
        (TWO, {"flat_channels": True}),
        (PLAIN, {"feature_rate_hz": 5}),
        (PLAIN, {"objective": "contrastive"}),
    ],
)
def test_a_checkpoint_has_a_format_that_releases_without_a_record_refuse(tmp_path, schema, changes):
    config, arrays = dataclasses.replace(CONFIG, **changes), {"best.any": np.ones(1)}
    checkpoints.save(
        tmp_path, Checkpoint(config=config, schema=schema, subjects={}, profile={}, arrays=arrays)
    )
    assert json.loads((tmp_path / "checkpoints/1/checkpoint.json").read_text())["format_version"] == 4


def test_a_checkpoint_keeps_its_identity_though_its_config_gains_settings(tmp_path):
    """A fine-tune knows its parent by it, and would otherwise refuse to resume after an upgrade."""
    BY_FILE["v1.zip"].unpack(tmp_path)
    head, found = (
        json.loads((tmp_path / "blstm/checkpoints/1/checkpoint.json").read_text()),
        opening.find(tmp_path / "blstm"),
    )
    assert found.head()["config"].keys() > head["config"].keys()
    assert found.identity == head["checksum"] != dataclasses.replace(found).identity
