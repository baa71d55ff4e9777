"""Times a fresh Python process and takes its peak memory. Linux only."""

import re
import subprocess
import sys
import time

# The kernel's high-water mark. ru_maxrss would start from the size of the parent process.
_REPORT = "\nprint(open('/proc/self/status').read())"


def run_python(code: str) -> tuple[float, float]:
    """Returns the seconds from launch to exit, and the most resident memory in bytes."""
    began = time.perf_counter()
    output = subprocess.run(
        [sys.executable, "-c", code + _REPORT], stdout=subprocess.PIPE, text=True, check=True
    ).stdout
    return time.perf_counter() - began, 1024 * int(re.findall(r"VmHWM:\s*(\d+)", output)[-1])
