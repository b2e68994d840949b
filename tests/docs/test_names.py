import ast
import re
from collections import Counter
from pathlib import Path

ROOT = Path(__file__).parents[2]


def test_no_two_classes_that_other_modules_may_import_share_a_name():
    modules = [path for folder in ("daemon", "processors") for path in (ROOT / folder).rglob("*.py")]
    nodes = [node for path in modules for node in ast.parse(path.read_text()).body]
    names = Counter(node.name for node in nodes if isinstance(node, ast.ClassDef) and node.name[0] != "_")
    assert [name for name, count in names.items() if count > 1] == []


def test_sql_is_written_only_in_the_archive_the_store_and_the_outbox():
    package, statement = (
        ROOT / "daemon/vswatch",
        r"\b(SELECT .*FROM|INSERT (OR|INTO)|UPDATE \w+ SET|DELETE FROM|PRAGMA|stacks_where)\b",
    )
    holders = {
        path.relative_to(package) for path in package.rglob("*.py") if re.search(statement, path.read_text())
    }
    others = {str(path) for path in holders if path.parts[0] not in ("archive", "store")}
    assert others == {"database.py", "notify/outbox.py"}
