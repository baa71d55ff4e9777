"""Counts the kernels that a compiled program launches, from XLA's text of it."""

import re
from typing import NamedTuple

# What launches a kernel. The rest only names, views or waits for arrays.
_LAUNCHES = {"fusion", "custom-call", "copy", "sort", "all-reduce", "all-reduce-start", "all-gather"}
_COMPUTATION = re.compile(r"^(ENTRY )?%?([\w.-]+) .*\{\n((?:  .*\n)*)\}", re.MULTILINE)
_OPERATION = re.compile(r" = .*? ([a-z][\w-]*)\(")
_CALLEES = re.compile(r"(?:body|calls|to_apply|true_computation|false_computation)=%?([\w.-]+)")
_TURNS = re.compile(r'"known_trip_count":\{"n":"(\d+)"')
_BOUND = re.compile(r"= [su]\d+\[\]\S* constant\((\d+)\)")


class Count(NamedTuple):
    """Kernels launched one after another, and how many of them are turns of a loop."""

    kernels: int
    in_loops: int


def count_kernels(text: str) -> Count:
    """Counts a loop's body once a turn. A loop whose bound is data, as that over the steps is, takes one turn."""
    blocks = _COMPUTATION.findall(text)
    computations = {name: body.splitlines() for _, name, body in blocks}

    def turns(line: str) -> int:
        if known := _TURNS.search(line):
            return int(known[1])
        # A TPU's text has no counts, but a scan's condition compares with a constant.
        condition = re.findall(r"condition=%?([\w.-]+)", line)[0]
        return max(map(int, _BOUND.findall("\n".join(computations[condition]))), default=1)

    def count(name: str) -> Count:
        kernels = in_loops = 0
        for line in computations[name]:
            operation = match[1] if (match := _OPERATION.search(line)) else None
            if operation in _LAUNCHES:
                kernels += 1
            elif operation in ("while", "call", "async-start", "conditional"):
                inner = max((count(callee) for callee in _CALLEES.findall(line)), default=Count(0, 0))
                repeats = turns(line) if operation == "while" else 1
                kernels += repeats * inner.kernels
                in_loops += repeats * inner.kernels if repeats > 1 else inner.in_loops
        return Count(kernels, in_loops)

    return count(next(name for entry, name, _ in blocks if entry))
