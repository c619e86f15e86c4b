"""Rules for the tests themselves."""

import ast
from pathlib import Path

TESTS = Path(__file__).parent


def imported_names(path):
    """The dotted name of all that a file imports, anywhere in it."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_nothing_imports_a_test_module():
    """What two of them need belongs in a helper, so that each can change alone."""
    imports = [
        f"{path.relative_to(TESTS)} imports {name}"
        for path in TESTS.rglob("*.py")
        for name in imported_names(path)
        if any(word.startswith("test_") for word in name.split("."))
    ]
    assert not imports
