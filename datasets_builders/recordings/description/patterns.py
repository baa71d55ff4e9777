"""A layout that fits some files and finds their names, for a draft of study.toml."""

import itertools
import re
from collections.abc import Mapping, Sequence

from datasets_builders.recordings.paths.layout import Parts

_TOKEN = r"\{\w+\}|[^-_ .{]+|."


def pattern_of(paths: Sequence[tuple[Parts, Mapping[str, str]]]) -> str:
    """Takes each file's path and the names in it. What the paths share stays, and the rest becomes `*`."""
    marked = [_with_placeholders(parts, names) for parts, names in paths]
    *folders, _ = zip(*marked, strict=False)
    is_ragged = len(set(map(len, marked))) > 1
    return "/".join([*map(_merged, folders), *["**"] * is_ragged, _merged([parts[-1] for parts in marked])])


def _with_placeholders(parts: Parts, names: Mapping[str, str]) -> list[str]:
    marked = [re.sub(r"[{}]", "*", part) for part in parts]
    for role, name in sorted(names.items(), key=lambda pair: -len(pair[1])):
        as_a_word = rf"(?<![^\W_]){re.escape(name)}(?![^\W_])"
        whole = [at for at, part in enumerate(marked) if part == name]
        if places := whole or [at for at, part in enumerate(marked) if re.search(as_a_word, part)]:
            marked[places[0]] = re.sub(as_a_word, f"{{{role}}}", marked[places[0]], count=1)
    return marked


def _merged(names: Sequence[str]) -> str:
    rows = [re.findall(_TOKEN, name) for name in dict.fromkeys(names)]
    if len(set(map(len, rows))) == 1:
        merged = "".join(column[0] if len(set(column)) == 1 else "*" for column in zip(*rows, strict=True))
        return re.sub(r"\*+", "*", merged)
    start = _shared_start(rows)
    end = _shared_start([row[len(start) :][::-1] for row in rows])[::-1]
    return re.sub(r"\*+", "*", "".join([*start, "*", *end]))


def _shared_start(rows: Sequence[Sequence[str]]) -> list[str]:
    return [own[0] for own in itertools.takewhile(lambda own: len(set(own)) == 1, zip(*rows, strict=False))]
