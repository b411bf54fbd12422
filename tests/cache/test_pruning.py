"""The cache stays within its limit, and nothing is removed from under a process that uses it."""

import subprocess
import sys

import pytest

from orchestrator import InputError, cache
from orchestrator.cache import pruning

USER = """
import sys
from orchestrator import cache
for name in sys.argv[1:]:
    path = cache.entry("kind", name, lambda it: (it / "data").write_bytes(bytes(10_000))).path
print(flush=True)
sys.stdin.read()
assert (path / "data").exists()
"""


@pytest.fixture(autouse=True)
def root(tmp_path, monkeypatch):
    monkeypatch.setenv("ZOH_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("ZOH_CACHE_LIMIT", "35kB")
    return tmp_path / "cache"


def holding(*names):
    command = [sys.executable, "-c", USER, *names]
    process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    process.stdout.readline()
    return process


def use(*names):
    with holding(*names) as process:
        process.communicate()
    assert process.returncode == 0


def kept(root):
    return "".join(sorted(path.name for path in pruning.entries(root)))


def test_what_has_gone_unused_for_longest_goes_first(root):
    use("a", "b", "c")
    use("a")
    use("d")
    assert kept(root) == "acd"
    assert 30_000 < cache.size() <= 35_000


def test_an_entry_in_use_outlives_the_limit_and_a_clearing_but_not_its_user(root, zoh):
    with holding("a") as user:
        use("b", "c")
        use("d", "e")
        assert kept(root) == "ade"
        (root / "kind" / "mine.txt").write_text("not zoh's")
        assert "in 3 entries" in zoh("cache").out
        assert "in use" in zoh("cache", "clear").out
        assert kept(root) == "a"
        user.kill()
    assert f"{root}: 0 MB in 0 entries" in zoh("cache", "clear").out
    assert (root / "kind" / "mine.txt").exists()


def test_a_limit_with_no_unit_is_refused(monkeypatch):
    monkeypatch.setenv("ZOH_CACHE_LIMIT", "500")
    with pytest.raises(InputError, match="such as 500MB"):
        pruning.limit()
