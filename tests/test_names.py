"""A class name has one meaning in the package."""

import ast
from collections import defaultdict
from pathlib import Path

PACKAGE = Path(__file__).parents[1] / "qtwin_support"
# Each sensor has a part of this name, which does the same job.
SHARED = {"Surroundings"}


def test_no_two_classes_share_a_name():
    homes = defaultdict(list)
    for path in sorted(PACKAGE.rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ClassDef) and node.name not in SHARED:
                homes[node.name].append(path.relative_to(PACKAGE).as_posix())
    assert "Result" in homes
    assert {name: paths for name, paths in homes.items() if len(paths) > 1} == {}
