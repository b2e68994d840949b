import ast
from collections import Counter
from pathlib import Path

ROOT = Path(__file__).parents[2]


def test_no_two_classes_that_other_modules_may_import_share_a_name():
    modules = [path for folder in ("daemon", "processors") for path in (ROOT / folder).rglob("*.py")]
    nodes = [node for path in modules for node in ast.parse(path.read_text()).body]
    names = Counter(node.name for node in nodes if isinstance(node, ast.ClassDef) and node.name[0] != "_")
    assert [name for name, count in names.items() if count > 1] == []
