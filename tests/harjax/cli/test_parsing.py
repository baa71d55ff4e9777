import pytest

from harjax import Config, InputError
from harjax.cli import flags
from harjax.cli.commands import compare, inspect, sweep


def test_arguments_that_are_no_flags_may_stand_anywhere():
    (parsed,) = flags.parse(compare.FLAGS, ["a", "--part", "validation", "b", "--json", "c"])
    assert (parsed.runs, parsed.part, parsed.json) == (("a", "b", "c"), "validation", True)


@pytest.mark.parametrize(("after", "path"), [([], ""), (["--json"], ""), (["draft.toml"], "draft.toml")])
def test_an_optional_value_is_never_the_next_flag(after, path):
    assert flags.parse(inspect.FLAGS, ["--source=a", "--write_study", *after])[0].write_study == path


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--model.width", "3"], "needs a value"),
        (["model.width=3"], "Unexpected argument"),
        (["--zzz=3"], "your own network is --model.zzz"),
        (["--zzz.width=3"], "Unknown flag"),
        (["--epochs"], "--epochs"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(InputError, match=message):
        flags.parse([Config], arguments)


def test_a_flag_of_updates_needs_a_checkpoint():
    assert flags.groups_of(sweep, ["--shots=1", "--checkpoint", "a"]) != sweep.FLAGS
    with pytest.raises(InputError, match="--shots goes with --checkpoint"):
        flags.groups_of(sweep, ["--shots=1", "checkpoint"])
