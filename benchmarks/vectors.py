"""`--avx2`, which holds every contender to the vectors that older processors have."""

import argparse
import os

_HELD_TO_AVX2 = {
    "HARJAX_VECTORS": "avx2",
    "XLA_FLAGS": "--xla_cpu_max_isa=AVX2",
    "ATEN_CPU_CAPABILITY": "avx2",
    "ONEDNN_MAX_CPU_ISA": "AVX2",
    "MKL_ENABLE_INSTRUCTIONS": "AVX2",
}


def parse_with_avx2(parser: argparse.ArgumentParser) -> argparse.Namespace:
    """Adds the flag and parses the command line. The limit holds for the processes that are started afterwards."""
    parser.add_argument("--avx2", action="store_true", help="hold harjax and PyTorch to AVX2")
    arguments = parser.parse_args()
    if arguments.avx2:
        os.environ.update(_HELD_TO_AVX2)
    return arguments
