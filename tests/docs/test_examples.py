"""Every shell and Python example of the manual and the README, shrunk and on generated data."""

import json
import re
from pathlib import Path

import pytest

import harjax
from tests.docs import pages, parsing


def follow(reader, text, title="the page"):
    for block in pages.examples(text):
        try:
            reader.follow(block)
        except Exception as error:
            error.add_note(f"In the example at line {block.line} of {title}.")
            raise


@pytest.mark.parametrize("page", pages.PAGES, ids=pages.name_of)
def test_a_page_can_be_followed(page, reader):
    follow(reader, page.read_text(encoding="utf-8"), pages.name_of(page))


@pytest.mark.parametrize("page", pages.PAGES, ids=pages.name_of)
def test_no_example_escapes_the_tests(page):
    text = page.read_text(encoding="utf-8")
    assert not re.search(r"^\s*(```|~~~)|<!-- (not run|file)\b", pages.prose(text), re.MULTILINE)
    for block in set(pages.blocks(text)) - set(pages.examples(text)):
        is_code = re.search(r"^(\$ |>>> |import |harjax \w+ --)", block.text, re.MULTILINE)
        assert not is_code, f"Call the block at line {block.line} sh, console or python."


@pytest.mark.parametrize("page", pages.PAGES, ids=pages.name_of)
def test_benchmarks_that_the_text_names_take_their_flags(page):
    for command in re.findall(
        r"`(python (?:-m )?benchmarks[^`]+)`", pages.prose(page.read_text(encoding="utf-8"))
    ):
        parsing.check(pages.Block("sh", command.replace("\n", " "), 0, None, None).commands()[0])


def test_the_notebook_can_be_run(reader):
    notebook = json.loads((pages.ROOT / "examples/sweep_and_continue.ipynb").read_text(encoding="utf-8"))
    for text in ("".join(cell["source"]) for cell in notebook["cells"] if cell["cell_type"] == "code"):
        follow(reader, f"```sh\n{text[1:]}\n```" if text[0] in "%!" else f"```python\n{text}\n```")
    assert "by_name" in reader.variables["result"]["new_subjects"]


def test_the_digest_that_is_shown_is_that_of_the_network_that_is_shown(reader):
    text = (pages.ROOT / "docs/networks.md").read_text(encoding="utf-8")
    reader.follow(pages.examples(text)[0])
    assert harjax.Config(model="mine.py").model in text


@pytest.mark.parametrize(
    ("example", "complaint"),
    [
        ("```sh\nharjax train --epoch=3 --workdir=runs/x\n```", "Unknown flag"),
        ("```console\n$ harjax export --checkpoint=runs/nowhere\nWrote it\n```", "This failed"),
        ("```python\nharjax.fit()\n```", "attribute fit"),
        ("```sh\nharjax train --workdir=gs://lab/x\n```", "not run: WHY"),
        ("```python\nharjax.Config(track='wandb')\n```", "not run: WHY"),
        ("```sh\nno-such-program\n```", "not run: WHY"),
        ("```sh\npip install '.[nothing]'\n```", "no such extra"),
        ("<!-- not run: why -->\n```sh\nharjax train --model=nothing --workdir=x\n```", "Unknown model"),
        ("```sh\nmake nothing\n```", "no such target"),
        ("```sh\nharjax experiment --experiment=nobody2000\n```", "no such experiment"),
        ("```sh\npython -m benchmarks.steps --shapes nothing\n```", "refuses these flags"),
        (
            "<!-- not run: why -->\n```sh\nsrun harjax train \\\n  --hosts=2 --workdir=x &\n```",
            "Unknown flag",
        ),
        (
            "<!-- not run: why -->\n```sh\nssh --command='harjax sweep --grid=unit=1 --workdir=x'\n```",
            "no such",
        ),
    ],
)
def test_a_broken_example_is_caught(example, complaint, reader):
    with pytest.raises(Exception, match=complaint):
        follow(reader, example)


def test_an_example_that_is_marked_is_not_run(reader):
    follow(reader, "<!-- not run: why -->\n```sh\nmkdir first\n```\n\n```sh\nmkdir second\n```")
    assert (Path("first").exists(), Path("second").exists()) == (False, True)
