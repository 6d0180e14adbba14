"""Runs the turboeq command as a user would."""

import subprocess
import sys

COMMAND = [sys.executable, "-m", "gnuradio.turboeq"]


def turboeq(*arguments, code=0, **options):
    """Standard output and standard error, after checking the exit code."""
    done = subprocess.run(
        [*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=500, **options
    )
    assert done.returncode == code, done.stderr
    assert "Traceback" not in done.stderr
    return done.stdout + done.stderr
