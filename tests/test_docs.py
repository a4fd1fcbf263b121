import re
from pathlib import Path

DOCS = Path(__file__).parents[1] / "docs"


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
