"""The share of a fit's time that it spends in BLAS."""

import os
import shutil
import subprocess
import tempfile
from collections.abc import Callable
from typing import Any

from .common import timed

_BLAS_LIBRARIES = ("blas", "lapack", "mkl", "blis")


def blas_share(work: Callable[..., Any], *arguments: Any) -> int | str:
    """Return the percentage of Linux perf's samples that fall in a BLAS or LAPACK library."""
    if not shutil.which("perf"):
        return "needs perf"
    with tempfile.TemporaryDirectory() as folder:
        samples = f"{folder}/samples"
        record = ["perf", "record", "-qN", "-e", "cpu-clock", "-o", samples, f"--pid={os.getpid()}"]
        # The shell says when perf has attached, and keeps it alive until we close its input.
        record += ["--", "sh", "-c", "echo; cat"]
        with subprocess.Popen(record, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as perf:
            if not perf.stdout.readline():
                return "perf refused"
            timed(work, *arguments)
            perf.communicate()
        report = ["perf", "report", "-q", "--stdio", "--sort", "dso", "-i", samples]
        rows = subprocess.check_output(report, text=True).splitlines()
    in_blas = (row for row in rows if any(name in row for name in _BLAS_LIBRARIES))
    return round(sum(float(row.split("%")[0]) for row in in_blas))
