"""Independent references and small helpers. Nothing here imports GNU Radio or the package."""

import contextlib
import functools
import itertools
import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy.special import log_ndtr, logsumexp

ROOT = Path(__file__).resolve().parents[1]
COMMAND = [sys.executable, "-m", "gnuradio.mpe"]


def gaussian(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def echoes(rng, K, M, spread=2.0):
    """Return (taps, K, M) Rayleigh taps of unit total power, that fall off exponentially."""
    powers = np.exp(-np.arange(round(6 * spread)) / spread)
    return gaussian(rng, len(powers), K, M) * np.sqrt(powers / powers.sum())[:, None, None]


def data_subcarriers(size=64):
    return np.array([k for k in range(-13 * size // 32, 13 * size // 32 + 1) if k and abs(k) % 13 != 7])


def response(taps, size=64):
    return np.fft.fft(taps, size, axis=0)[data_subcarriers(size)]


def all_symbols(K):
    return np.array(list(itertools.product((-1.0, 1.0), repeat=K))).T


def brute_force(H, U, taps, noise, estimate_error=0.0):
    """The paper's equation (1), over all 2^K symbol vectors."""
    s = all_symbols(len(H))
    variance = np.reshape(noise, (-1, 1)) + np.reshape(estimate_error, (-1, 1)) * np.sum(np.abs(U @ s) ** 2, axis=0)
    margins = s * ((taps / np.abs(taps))[:, None] * H @ U @ s).real / np.sqrt(variance / 2)
    return np.exp(logsumexp(log_ndtr(-margins), axis=1) - np.log(s.shape[1]))


def wait_for(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition was not met in time"
        time.sleep(0.002)
    return result


@contextlib.contextmanager
def started(*arguments, command=COMMAND, **options):
    """Start gr-mpe in a process group of its own, as a shell does, and leave none of that group behind."""
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **options}
    with subprocess.Popen([*command, *map(str, arguments)], start_new_session=True, **options) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)


@functools.cache
def _launcher():
    """Return the launcher, and the environment that it has."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
    return subprocess.Popen([sys.executable, ROOT / "tests/launcher.py"], **pipes), _environment()


def _environment():
    return {name: value for name, value in os.environ.items() if name != "PYTEST_CURRENT_TEST"}


def run_python(*arguments, cwd=None, env=None):
    """Run a script or `-m` a module, to its end. With another environment, it gets a fresh interpreter."""
    arguments = list(map(str, arguments))
    if env is not None or _launcher()[1] != _environment():
        return subprocess.run(
            [sys.executable, *arguments], cwd=cwd, env=env, capture_output=True, text=True, timeout=220
        )
    launcher, _ = _launcher()
    with tempfile.NamedTemporaryFile("r") as stdout, tempfile.NamedTemporaryFile("r") as stderr:
        run = {"arguments": arguments, "folder": str(cwd or Path.cwd()), "outputs": [stdout.name, stderr.name]}
        try:
            print(json.dumps({**run, "seconds": 220}), file=launcher.stdin)
            status = int(launcher.stdout.readline())
        except BaseException:  # its next answer would be to this run
            launcher.kill()
            _launcher.cache_clear()
            raise
        return subprocess.CompletedProcess(arguments, status, stdout.read(), stderr.read())


def gr_mpe(*arguments, cwd=None, status=0, env=None):
    result = run_python(*COMMAND[1:], *arguments, cwd=cwd, env=env)
    assert result.returncode == status, result.stderr
    assert "Traceback" not in result.stderr
    return result


def gr_mpe_json(*arguments, cwd=None):
    return json.loads(gr_mpe(*arguments, "--json", cwd=cwd).stdout)
