"""Assembles a kernel's PTX as JAX does, and reads the machine code."""

import re
import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple

import nvidia
import triton

# As JAX does: that of CUDA 13's packages, of CUDA 12's, or else the system's.
_PACKAGED = (Path(root, cuda, "bin/ptxas") for cuda in ("cu13", "cuda_nvcc") for root in nvidia.__path__)
_ASSEMBLER = next(filter(Path.exists, _PACKAGED), Path("ptxas"))
# An instruction is two words of 64 bits, and each is printed on a line of its own.
_INSTRUCTION = re.compile(
    r"^\s*(?:@!?U?P\w+ )?([A-Z][\w.]*)(.*?);\s*/\* 0x\w+ \*/\n\s*/\* (0x\w+) \*/", re.MULTILINE
)
_ADDRESS, _LABEL = re.compile(r"/\*[0-9a-f]{4,}\*/"), re.compile(r"^(\.L_x_\d+):\n", re.MULTILINE)


class Instruction(NamedTuple):
    """`stall` is how many cycles its warp waits before the next, as the assembler wrote into it."""

    name: str
    stall: int


class Assembled(NamedTuple):
    """`loops` are ranges of `instructions`."""

    registers: int
    spilled_bytes: int
    instructions: list[Instruction]
    loops: list[range]


def assemble(ptx: str) -> Assembled:
    """Assembles for the chip that the PTX names."""
    architecture = re.findall(r"^\.target (\w+)", ptx, re.MULTILINE)[0]
    with tempfile.TemporaryDirectory() as folder:
        source, binary = Path(folder, "kernel.ptx"), Path(folder, "kernel.cubin")
        source.write_text(ptx)
        report = _output(_ASSEMBLER, "-v", f"-arch={architecture}", source, "-o", binary)
        listing = _output(
            triton.knobs.nvidia.nvdisasm.path, "--print-code", "--print-instruction-encoding", binary
        )
    registers, spilled = (
        int(re.findall(words, report)[0]) for words in (r"Used (\d+) reg", r"(\d+) bytes spill stores")
    )
    return Assembled(registers, spilled, *_read(listing))


def _output(*command: str | Path) -> str:
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr)
    return done.stdout + done.stderr


def _read(listing: str) -> tuple[list[Instruction], list[range]]:
    """A loop reaches from a label to the last branch back to it."""
    instructions: list[Instruction] = []
    starts, loops = {}, {}
    first, *parts = _LABEL.split(_ADDRESS.sub("", listing))
    for label, text in [("", first), *zip(parts[::2], parts[1::2], strict=True)]:
        starts[label] = len(instructions)
        for name, operands, upper_word in _INSTRUCTION.findall(text):
            instructions.append(Instruction(name, max(1, int(upper_word, 16) >> 41 & 15)))
            for target in re.findall(r"\.L_x_\d+", operands) if name.startswith("BRA") else ():
                if target in starts:
                    loops[target] = range(starts[target], len(instructions))
    # After its exit, a kernel has a branch to itself.
    return instructions, [loop for loop in loops.values() if len(loop) > 1]
