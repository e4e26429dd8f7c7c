"""The kernel cache and the fallbacks, on tiny kernels in temporary modules."""

import errno
import importlib
import os
import pkgutil
import subprocess
import sys

import numba
import pytest
from gnuradio.mpe import _fingerprint, _jit

SOURCES = {
    "tiny_values": """
from typing import NamedTuple
import numpy as np
GROUP = 2
DOTTED = 30
TABLE = np.array([400, 0])
UNUSED = 7
class Pair(NamedTuple):
    first: int; second: int
""",
    "tiny_inner": f"""
from {_jit.__name__} import compiled, in_place
from tiny_values import GROUP
@in_place
def inner(extra=0):
    return GROUP + extra
""",
    "tiny_outer": f"""
from {_jit.__name__} import compiled
import tiny_values
from tiny_inner import inner
from tiny_values import TABLE
@compiled
def outer(pair):
    return inner() + tiny_values.DOTTED + TABLE[0] + pair.first
""",
}
TOTAL = 2 + 30 + 400 + 5000


class Project:
    def __init__(self, folder):
        self.folder, self.cache = folder, folder / "cache" / "gr-mpe"
        for name, text in SOURCES.items():
            (folder / f"{name}.py").write_text(text)

    def edit(self, name, old, new):
        assert old in SOURCES[name]
        (self.folder / f"{name}.py").write_text(SOURCES[name].replace(old, new))

    def load(self):
        for name in SOURCES:
            sys.modules.pop(name, None)
        importlib.invalidate_caches()
        return importlib.import_module("tiny_outer")

    def run(self, module=None):
        """Return the kernel's result, and whether it came from disk."""
        module = module or self.load()
        return module.outer(module.tiny_values.Pair(first=5000, second=60000)), bool(module.outer.stats.cache_hits)

    def run_apart(self, before="", **environment):
        script = (
            f"{before}\nfrom tiny_outer import outer\nfrom tiny_values import Pair\nfrom tiny_inner import inner\n"
            "print(outer(Pair(5000, 60000)), len(outer.stats.cache_hits), '_nrt' in inner.targetoptions)"
        )
        environment = {**os.environ, "GR_MPE_PUBLIC_ONLY": "", "NUMBA_CACHE_DIR": str(self.cache.parent), **environment}
        command = [sys.executable, "-B", "-c", script]
        done = subprocess.run(command, cwd=self.folder, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout.split(), done.stderr


@pytest.fixture
def project(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(_jit, "_said", set())
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    yield Project(tmp_path)
    for name in SOURCES:
        sys.modules.pop(name, None)


@pytest.mark.parametrize(
    ("name", "old", "new", "total"),
    [
        ("tiny_values", "GROUP = 2", "GROUP = 3", TOTAL + 1),
        ("tiny_values", "DOTTED = 30", "DOTTED = 40", TOTAL + 10),
        ("tiny_values", "400", "500", TOTAL + 100),
        ("tiny_values", "first: int; second: int", "second: int; first: int", TOTAL),
        ("tiny_inner", "GROUP + extra", "extra - GROUP", TOTAL - 4),
        ("tiny_inner", "extra=0", "extra=5", TOTAL + 5),
        ("tiny_inner", "@in_place", "@compiled", TOTAL),
    ],
    ids=["constant", "attribute", "array", "fields", "callee", "default", "options"],
)
def test_a_change_in_another_file_compiles_the_kernel_again(project, name, old, new, total):
    assert project.run() == (TOTAL, False)
    project.edit(name, old, new)
    assert project.run() == (total, False)


def test_another_process_with_a_copy_of_the_sources_finds_the_entry(project):
    project.run()
    (project.folder / "copy").mkdir()
    copy = Project(project.folder / "copy")
    assert copy.run_apart(NUMBA_CACHE_DIR=str(project.cache.parent)) == ([str(TOTAL), "1", "True"], "")


def test_edits_that_a_kernel_does_not_reach_keep_its_entry(project):
    project.run()
    project.edit("tiny_values", "UNUSED = 7", "UNUSED = 8")
    project.edit("tiny_inner", "@in_place", "# A remark.\n@in_place")
    assert project.run() == (TOTAL, True)


def test_a_process_with_numba_set_otherwise_compiles_again_and_says_so(project):
    project.run()
    printed, said = project.run_apart(NUMBA_OPT="1")
    assert printed[:2] == [str(TOTAL), "0"]
    assert said.count("compiling on first use") == 1


def test_a_callee_compiled_before_a_constant_changed_is_not_stored_under_the_new_value(project):
    module = project.load()
    module.inner.py_func.__globals__["GROUP"] = 9
    module.inner()
    module.inner.py_func.__globals__["GROUP"] = 2
    project.run(module)
    assert project.run() == (TOTAL, False)


def test_a_kernel_that_reads_what_cannot_be_followed_is_never_stored(project, caplog):
    project.edit("tiny_inner", "@in_place", "import numba.extending\n@numba.extending.register_jitable")
    assert [project.run(), project.run()] == [(TOTAL, False)] * 2
    assert "every run will compile outer again" in caplog.text


def test_every_kernel_of_the_package_can_be_stored():
    ours = set()
    for part in ("precoding", "selection", "planning", "phy"):
        package = importlib.import_module(f"gnuradio.mpe.{part}")
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            ours.update(filter(numba.extending.is_jitted, vars(importlib.import_module(module.name)).values()))
    assert len({_fingerprint.fingerprint(kernel) for kernel in ours}) == len(ours) > 0


@pytest.mark.parametrize(
    "damage",
    [lambda data: b"", lambda data: data[:-100], lambda data: data[:500] + bytes([data[500] ^ 1]) + data[501:]],
    ids=["emptied", "cut", "one bit"],
)
def test_a_damaged_entry_heals(project, damage):
    project.run()
    for entry in project.cache.iterdir():
        entry.write_bytes(damage(entry.read_bytes()))
    assert [project.run(), project.run()] == [(TOTAL, False), (TOTAL, True)]


def test_kernels_run_where_the_home_cannot_be_written(project, monkeypatch, caplog):
    monkeypatch.delenv("XDG_CACHE_HOME")
    monkeypatch.setenv("HOME", str(project.folder / "tiny_values.py"))  # not even root makes a folder in a file
    assert project.run() == (TOTAL, False)
    assert caplog.text.count("Set NUMBA_CACHE_DIR") == 1


def test_kernels_run_without_a_home(project, monkeypatch, caplog):
    monkeypatch.delenv("XDG_CACHE_HOME")
    monkeypatch.delenv("HOME", raising=False)
    monkeypatch.setattr("pwd.getpwuid", lambda user: {}[user])
    assert project.run() == (TOTAL, False)
    assert caplog.text.count("Set NUMBA_CACHE_DIR") == 1


def test_kernels_run_on_a_full_disk_and_leave_no_scraps(project, monkeypatch, caplog):
    def fill(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("os.fsync", fill)
    assert project.run() == (TOTAL, False)
    assert list(project.cache.iterdir()) == []
    assert "No space left" in caplog.text


def test_public_only_uses_neither_the_cache_nor_private_options(project):
    assert project.run_apart(GR_MPE_PUBLIC_ONLY="1") == ([str(TOTAL), "0", "False"], "")
    assert not project.cache.exists()


def test_kernels_run_when_private_parts_are_missing(project):
    before = (
        "from numba.core import compiler, cpu\n"
        "del compiler.CompileResult._reduce\n"
        "[delattr(base, '_nrt') for base in cpu.CPUTargetOptions.__mro__ if '_nrt' in vars(base)]"
    )
    printed, said = project.run_apart(before)
    assert printed == [str(TOTAL), "0", "False"]
    assert "every run will compile inner again" in said
    assert not project.cache.exists()
