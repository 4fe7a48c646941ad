"""The layers, the public names, and the examples in the documentation."""

import ast
import doctest
import importlib
import re
from collections import Counter
from pathlib import Path

import pytest

import mne_adaptive as ma

PACKAGE = Path(ma.__file__).parent
PROJECT = Path(__file__).parents[1]
SOURCES = sorted(PACKAGE.rglob("*.py"))
LAYERS = [
    {"__init__"},
    {"_attach", "accessor", "auditing", "cohort", "datasets", "io", "live", "report", "simulation"}
    | {"study"},
    {"cancel", "enhance", "measure", "metrics", "search", "theory"},
    {"_base", "_saving"},
    {"viz"},
    {"algorithms"},
    {"dsp"},
]
BARRED = {"dsp": {"mne", "sklearn", "matplotlib"}, "algorithms": {"mne"}, "viz": {"mne", "sklearn"}}
# What each folder of dsp imports besides `common`. A new entry needs a reason.
FAMILIES = {
    "abr": set(),
    "artifact": set(),
    "canceller": {"filters"},
    "common": set(),
    "crosstalk": {"canceller", "filters"},
    "delay": set(),
    "denoise": set(),
    "detection": {"delay"},
    "eog": set(),
    "ecg": {"artifact"},  # the Volterra expansion
    "filters": set(),
    "mains": set(),
    "narrowband": set(),
    "trouble": set(),
}
MOST_MODULES = 20  # in one folder


def parts(source):
    return source.relative_to(PACKAGE.parent).with_suffix("").parts


def imports(source):
    for node in ast.walk(ast.parse(source.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = [*parts(source)[: -node.level], *filter(None, (node.module or "").split("."))]
            yield from ([*base, alias.name] for alias in node.names)


def depth(name):
    return next(i for i, layer in enumerate(LAYERS) if name in layer)


@pytest.mark.parametrize("source", SOURCES, ids=lambda source: ".".join(parts(source)[1:]))
def test_imports_point_down_and_at_nothing_private_in_mne(source):
    home = parts(source)[1]
    for package, *names in imports(source):
        assert package not in BARRED.get(home, ())
        if package == "mne_adaptive":
            assert depth(names[0]) >= depth(home), names
        if package == "mne":
            assert not any(name.startswith("_") for name in names), names


def test_dsp_holds_only_the_known_families():
    assert {parts(source)[2] for source in PACKAGE.glob("dsp/**/*.py")} == {"__init__", *FAMILIES}


@pytest.mark.parametrize("family", FAMILIES)
def test_a_family_imports_only_what_it_is_built_on(family):
    names = [name for source in PACKAGE.glob(f"dsp/{family}/*.py") for name in imports(source)]
    used = {name[2] for name in names if name[0] == "mne_adaptive"}
    assert used - {"common", family} == FAMILIES[family]


def test_no_folder_is_crowded():
    counts = Counter(source.parent for source in SOURCES)
    assert max(counts.values()) <= MOST_MODULES, counts.most_common(1)


def test_docstring_examples():
    names = (".".join(parts(source)).removesuffix(".__init__") for source in SOURCES)
    results = [doctest.testmod(importlib.import_module(name)) for name in names]
    assert sum(result.attempted for result in results) >= 10
    assert not any(result.failed for result in results)


@pytest.mark.parametrize(
    "page", [PROJECT / "README.md", *sorted(PROJECT.glob("docs/*.md"))], ids=lambda page: page.name
)
def test_the_manual_runs_and_its_links_lead_somewhere(page):
    text, names = page.read_text(encoding="utf-8"), {}
    for code in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        exec(code, names)
    for code in re.findall(r"```python plot\n(.*?)```", text, re.DOTALL):
        compile(code, page.name, "exec")  # these need real recordings, and run in `make docs`
    for target in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / target).exists(), target
