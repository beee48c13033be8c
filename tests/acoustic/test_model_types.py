import ast
from pathlib import Path

import asrkit
from asrkit.acoustic import models

KINDS = {kind.__name__ for kind in models.MODEL_TYPES.values()}


def type_tests(source):
    """The lines that ask whether something is one kind of model."""
    lines = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Call) and ast.unparse(node.func) in ("isinstance", "issubclass"):
            asked = node.args[1]
        elif isinstance(node, ast.Compare) and ast.unparse(node.left).startswith("type("):
            asked = node.comparators[0]
        elif isinstance(node, ast.MatchClass):
            asked = node.cls
        else:
            continue
        names = {getattr(part, "id", None) or getattr(part, "attr", None) for part in ast.walk(asked)}
        if names & KINDS:
            lines.append(node.lineno)
    return lines


def test_the_scan_finds_each_way_to_ask():
    source = "isinstance(m, (int, gmm.Gmm))\ntype(m) is Hybrid\nisinstance(m, str)\nmatch m:\n case Triphones(): pass"
    assert sorted(type_tests(source)) == [1, 2, 5]


def test_no_module_asks_whether_a_model_is_of_a_named_type():
    paths = Path(asrkit.__file__).parent.rglob("*.py")
    assert [path for path in paths if type_tests(path.read_text())] == []
