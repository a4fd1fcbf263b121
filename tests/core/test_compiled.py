import ast
import re
from pathlib import Path

import cfswarm


def test_no_function_that_counts_no_references_returns_an_array():
    """Its caller would free the array a second time. Numba itself refuses one that makes any."""
    nodes = [
        node
        for path in Path(cfswarm.__file__).parent.rglob("*.py")
        if "@jitable" in (source := path.read_text("utf-8"))
        for node in ast.parse(source).body
        if isinstance(node, ast.FunctionDef) and "jitable" in map(ast.unparse, node.decorator_list)
    ]
    arrays = re.compile(r"\b(Floats|Ints|Bools|Records|NDArray|Rows|State|Swarm|Motion|History)\b")
    assert len(nodes) > 100
    assert [node.name for node in nodes if arrays.search(ast.unparse(node.returns))] == []
