import ast
from collections import Counter
from pathlib import Path


def test_no_two_classes_share_a_name():
    sources = (Path(__file__).parents[1] / "edgectl").rglob("*.py")
    nodes = (node for path in sources for node in ast.walk(ast.parse(path.read_text("utf-8"))))
    names = Counter(node.name for node in nodes if isinstance(node, ast.ClassDef))
    assert len(names) > 100
    assert [name for name, count in names.items() if count > 1] == []
