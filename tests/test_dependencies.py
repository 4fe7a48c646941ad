"""What the package imports is what pyproject.toml declares."""

import ast
import re
import sys
import tomllib
from pathlib import Path

PROJECT = Path(__file__).parents[1]
METADATA = tomllib.loads((PROJECT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
NODES = [
    node
    for source in PROJECT.glob("mne_adaptive/**/*.py")
    for node in ast.walk(ast.parse(source.read_text(encoding="utf-8")))
]
MODULE_OF = {"scikit-learn": "sklearn"}
FOR_DEVELOPERS = {"benchmark", "doc", "lint", "test"}


def modules(requirements):
    names = (re.match(r"[\w.-]+", requirement)[0].lower() for requirement in requirements)
    return {MODULE_OF.get(name, name.replace("-", "_")) for name in names}


REQUIRED = modules(METADATA["dependencies"])
EXTRAS = {
    extra: modules(requirements)
    for extra, requirements in METADATA["optional-dependencies"].items()
    if extra not in FOR_DEVELOPERS
}


def imported():
    names = [alias.name for node in NODES if isinstance(node, ast.Import) for alias in node.names]
    names += [node.module for node in NODES if isinstance(node, ast.ImportFrom) and not node.level]
    return {name.split(".")[0] for name in names} - sys.stdlib_module_names - {"mne_adaptive"}


def test_every_import_is_required_or_an_extra():
    assert imported() - REQUIRED.union(*EXTRAS.values()) == set()


def test_everything_required_is_imported():
    assert REQUIRED - imported() == set()


def test_what_is_imported_on_demand_has_an_extra_of_its_name():
    calls = [node for node in NODES if isinstance(node, ast.Call)]
    names = {call.args[0].value for call in calls if ast.unparse(call.func) == "import_extra"}
    assert names
    assert {name for name in names if name not in EXTRAS.get(name, ())} == set()
