"""A size is checked before the work that it would cause."""

import tomllib
import zipfile

import pytest

from orchestrator import InputError, files, load_study
from orchestrator.key_sizes import require_short_keys

VAST = ".".join(["a"] * 40_000)


@pytest.mark.parametrize(
    "text",
    [
        f"{VAST} = 1",
        f"[{VAST}]",
        f"x = {{ {VAST} = 1 }}",
        "x = 'a' # \"\n" + " . ".join(['"a\\""', "'b'"] * 20_000) + " = 1",
    ],
    ids=["key", "header", "inline", "quoted"],
)
def test_a_key_with_thousands_of_parts_is_never_parsed(write, monkeypatch, text):
    monkeypatch.setattr(tomllib, "loads", pytest.fail)
    with pytest.raises(InputError, match=r"40,000 dotted parts.*limit of nesting is 50"):
        load_study(write("s.toml", text))


def test_nor_is_it_set(pi_study):
    with pytest.raises(InputError, match="40,000 dotted parts"):
        load_study(pi_study(), {VAST: 1})


@pytest.mark.parametrize("quote", ['"', "'", '"""', "'''"])
def test_dots_in_text_remarks_and_numbers_are_no_key(quote):
    text = f"a.b.c = {quote}{VAST}{quote} # {VAST}\nd = {[0.5] * 1000}\n"
    assert tomllib.loads(text)
    require_short_keys(text)
    with pytest.raises(InputError, match="dotted parts"):
        require_short_keys(f"{text}{VAST} = 1")


def test_an_archives_list_of_files_is_measured_before_it_is_read(tmp_path, monkeypatch):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        for number in range(10):
            archive.writestr(f"{number:04}", "")
    files.require_few_members(tmp_path / "a.zip")
    monkeypatch.setattr(files, "MAX_DIRECTORY_BYTES", 499)
    with pytest.raises(InputError, match="has 500 bytes"):  # 46 for each, and its name
        files.require_few_members(tmp_path / "a.zip")
