"""The peak memory of some Python code, in a process of its own."""

import subprocess
import sys

# VmHWM belongs to this program alone; getrusage would also count the parent's memory before exec.
_REPORT = "\nprint([line for line in open('/proc/self/status') if 'VmHWM' in line][0].split()[1])"


def peak_megabytes(code: str, *arguments: str) -> float:
    """Run code, which finds the arguments in sys.argv, and return its largest resident size. It needs Linux."""
    answer = subprocess.run(
        [sys.executable, "-c", code + _REPORT, *arguments], capture_output=True, text=True, check=False
    )
    if answer.returncode:
        raise OSError(f"a memory measurement failed: {answer.stderr.strip().splitlines()[-1:]}")
    return int(answer.stdout.split()[-1]) * 1024 / 1e6
