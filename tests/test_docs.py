"""The manual is true: its commands and code run. `make docs` checks the links between pages."""

import re
from pathlib import Path

import pytest
from support.manual import BLOCK, ROOT, Reader, find_command

from cfswarm.cli.lab.init import init
from cfswarm.core.errors import InputError
from cfswarm.supervision.failsafes.rules import RULES

DOCS = ROOT / "docs"
GUIDES = [ROOT / "README.md", DOCS / "tutorial.md", *sorted(DOCS.glob("how-to/*.md"))]
PAGES = sorted({*GUIDES, *DOCS.glob("*.md")})


@pytest.fixture
def lab_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    init(Path())


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_a_reader_can_follow_the_page(page, lab_folder):
    Reader(runs=page in GUIDES).follow(page.read_text())


@pytest.mark.parametrize(
    ("language", "block", "error", "cause"),
    [
        ("sh", "cfswarm fleet wake missions/lab.yaml", AssertionError, "no command wake"),
        ("sh", "cfswarm mocap missions/lab.yaml --save", Exception, "--save"),
        ("sh", "cfswarm check missions/swap.yaml --set arena.max.2=0.9", AssertionError, "arena"),
        ("yaml", "- hover: 2", InputError, "hover"),
        ("python", "import cfswarm\ncfswarm.hover()", AttributeError, "hover"),
    ],
)
def test_a_wrong_example_is_caught(language, block, error, cause, lab_folder):
    with pytest.raises(error, match=cause):
        Reader(runs=True).follow(f"```{language}\n{block}\n```")


def test_the_commands_and_flags_in_the_prose_exist():
    prose = BLOCK.sub("", "".join(page.read_text() for page in PAGES))
    mentions = re.findall(r"`cfswarm ([^`]+)`", prose)
    assert len(mentions) > 20
    for mention in mentions:
        command, arguments = find_command(mention.split())
        flags = {flag for option in command.params for flag in option.opts + option.secondary_opts}
        assert {word for word in arguments if word.startswith("-")} <= {*flags, "--help"}, mention


def test_the_files_that_the_pages_name_exist():
    text = "".join(page.read_text() for page in PAGES)
    paths = re.findall(r"`(?:python )?((?:tests|examples|benchmarks|tools)/\S+\.py)", text)
    assert paths
    assert [path for path in paths if not (ROOT / path).is_file()] == []


def test_each_name_that_is_linked_to_the_source_is_defined_there():
    text = "".join(page.read_text() for page in DOCS.glob("*.md"))
    links = re.findall(r"\[`([\w.]+)`\]\((\.\./\S+?\.py)\)", text)
    assert len(links) > 20
    for name, path in links:
        assert re.search(rf"(def|class) {name.split('.')[-1]}\b", (DOCS / path).read_text()), name


def test_the_architecture_pages_example_runs():
    [code] = re.findall(r"```python\n(.*?)```", (DOCS / "architecture.md").read_text(), re.DOTALL)
    names = {}
    exec(code, names)
    assert names["safe"].feasible


def test_the_failsafes_page_lists_every_code():
    sources = [*DOCS.parent.glob("cfswarm/**/*.py"), *DOCS.parent.glob("sim/**/*.py")]
    made = r'(?:\bEvent\(\s*[^,()]+,|\bNotice\(|\._notify\(|\.report\()\s*"(\w+)"'
    codes = {code for source in sources for code in re.findall(made, source.read_text())}
    assert {"crashed", "usb_error", "log_problem", "station_crash", "standby_lost"} <= codes
    page = (DOCS / "failsafes.md").read_text()
    assert [
        code for code in sorted({*codes, *RULES} - {"battery_spent"}) if f"`{code}`" not in page
    ] == []
