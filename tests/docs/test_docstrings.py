"""The examples in the docstrings of the public API, run as those of the manual are."""

import doctest

import pytest

import harjax

# Taken before any test replaces some of them with smaller forms.
PUBLIC = {name: getattr(harjax, name) for name in harjax.__all__}


@pytest.mark.parametrize("name", harjax.__all__)
def test_a_public_name_has_an_example_that_works(name, reader):
    unshrunk = PUBLIC[name]
    assert "Examples:" in unshrunk.__doc__, "Write them as a doctest under `Examples:`, which the site needs."
    runner = doctest.DocTestRunner()
    for test in doctest.DocTestFinder().find(unshrunk, name, globs={"harjax": harjax}):
        reader.prepare_for("".join(example.source for example in test.examples))
        runner.run(test)
    assert runner.tries and not runner.failures
