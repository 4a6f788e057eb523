"""The files, names and commands in docs/architecture.md exist."""

import re

from support.skips import ROOT

QUOTED = set(re.findall(r"`([^`\n]+)`", (ROOT / "docs/architecture.md").read_text()))
FOLDERS = "streamkf", "adapters", "tests", "benchmarks", ".ci"
PATHS = [path for folder in FOLDERS for path in (ROOT / folder).rglob("*")]


def test_each_file_and_folder_exists():
    paths = [f"{path}/" for path in (*ROOT.iterdir(), *PATHS)]
    named = [
        name for name in QUOTED if re.fullmatch(r"\S+(/\S*|\.(py|[ch]pp|txt|toml|yaml))", name)
    ]
    assert len(named) > 50
    assert [n for n in named if not any(p.endswith(f"/{n.rstrip('/')}/") for p in paths)] == []


def test_each_class_is_defined():
    sources = (path for path in PATHS if path.suffix in (".py", ".hpp"))
    text = "".join(path.read_text() for path in sources if not path.is_relative_to(ROOT / "tests"))
    named = {name for name in QUOTED if re.fullmatch(r"([A-Z][a-z]+)+", name)}
    assert len(named) > 10
    assert named - set(re.findall(r"^(?:class|struct) (\w+)", text, re.MULTILINE)) == set()


def test_each_make_target_exists():
    named = {name.removeprefix("make ") for name in QUOTED if name.startswith("make ")}
    targets = re.findall(r"^([\w-]+):", (ROOT / "Makefile").read_text(), re.MULTILINE)
    assert named
    assert named - set(targets) == set()
