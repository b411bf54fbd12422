"""The build cache: built once, whole, private, and mended when damaged."""

import os
import subprocess
import sys

import pytest

from orchestrator import cache
from orchestrator.errors import InputError, RunError

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX permissions")


@pytest.fixture(autouse=True)
def root(tmp_path, monkeypatch):
    monkeypatch.setenv("ZOH_CACHE", str(tmp_path / "my caché"))
    return tmp_path / "my caché"


def fill(folder):
    (folder / "inner").mkdir()
    (folder / "inner" / "data").write_text("content")


def test_an_entry_is_built_once():
    first, second = cache.entry("kind", "key", fill), cache.entry("kind", "key", fill)
    assert (first.cached, second.cached, first.path) == (False, True, second.path)


def test_keys_tell_where_one_part_ends():
    assert cache.key("ab", "c") != cache.key("a", "bc")


@pytest.mark.parametrize(
    "damage",
    [
        lambda path: (path / "inner" / "data").write_text("cOntent"),
        lambda path: (path / "inner" / "data").unlink(),
        lambda path: (path / ".manifest").write_bytes(b"\xff["),
        lambda path: (path / ".manifest").write_text("[]"),
    ],
)
def test_a_damaged_entry_is_rebuilt(damage):
    damage(cache.entry("kind", "key", fill).path)
    again = cache.entry("kind", "key", fill)
    assert not again.cached
    assert (again.path / "inner" / "data").read_text() == "content"


def test_an_interrupted_build_leaves_no_folder(root):
    def interrupted(folder):
        fill(folder)
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        cache.entry("kind", "key", interrupted)
    assert not [each for each in (root / "kind").iterdir() if each.is_dir()]


def test_processes_that_want_one_entry_build_it_once():
    script = (
        "import time; from orchestrator import cache\n"
        "print(cache.entry('k', 'e', lambda f: time.sleep(0.5) or (f / 'a').touch()).cached)"
    )
    command = [sys.executable, "-c", script]
    running = [subprocess.Popen(command, stdout=subprocess.PIPE, text=True) for _ in range(3)]
    assert sorted(each.communicate()[0].strip() for each in running) == ["False", "True", "True"]


@posix_only
def test_only_its_user_can_enter_the_cache(root):
    root.mkdir()
    root.chmod(0o777)
    path = cache.entry("kind", "key", fill).path
    assert [each.stat().st_mode & 0o077 for each in (root, path.parent, path)] == [0, 0, 0]


@posix_only
def test_the_cache_of_another_user_is_refused(root, monkeypatch):
    cache.entry("kind", "key", fill)
    monkeypatch.setattr(os, "geteuid", lambda: root.stat().st_uid + 1)
    with pytest.raises(InputError, match="another user"):
        cache.entry("kind", "key", fill)


def test_a_cache_that_cannot_be_made_names_the_variable(root):
    root.write_text("a file")
    with pytest.raises(RunError, match="ZOH_CACHE"):
        cache.entry("kind", "key", fill)
