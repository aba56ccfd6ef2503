"""Imports point down only, and form no cycle. Those inside functions and for type checks count."""

import ast
from graphlib import TopologicalSorter

from tests.test_project import SOURCES

#: From the bottom up. The features of one chapter may import each other, but not in a circle.
SHARED = "progress statistics argument_coercion quality fitting report signals readings batch cli"
CHAPTERS = "sensor magnitude legacy moment bulletin_output audit instruments studies"
LAYERS = (
    "instrument_sim",
    "stepdata",
    *(f"calibration.{name}" for name in f"{SHARED} {CHAPTERS}".split()),
)
#: The entry point lists all commands, and `upward_imports` serves released methods of `Chain`.
ABOVE_ALL = ("calibration", "calibration.cli.main", "calibration.cli.command_registry")
UPWARD = "instrument_sim.upward_imports"


def imported(file):
    for node in ast.walk(ast.parse(file.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{file} has a relative import"
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (name if name in SOURCES else node.module for name in names)


IMPORTS = {module: set(imported(file)) for module, file in SOURCES.items()}
OWN = {module: used & SOURCES.keys() for module, used in IMPORTS.items() if module != UPWARD}
#: A command may call on any feature to save its result, so the order does not bind it.
ORDERED = {
    module: used - {"calibration"} if module == "calibration.report.notebook" else used
    for module, used in OWN.items()
    if module not in ABOVE_ALL and SOURCES[module].name != "command.py"
}


def layer(module):
    if module in ABOVE_ALL:
        return len(LAYERS)
    (number,) = (n for n, name in enumerate(LAYERS) if f"{module}.".startswith(f"{name}."))
    return number


def test_imports_point_down_only():
    pairs = [(module, each) for module, used in ORDERED.items() for each in used]
    assert [(module, each) for module, each in pairs if layer(each) > layer(module)] == []


def test_no_module_imports_itself_through_others():
    TopologicalSorter(OWN).prepare()


def test_no_feature_imports_itself_through_others():
    def feature(module):
        return ".".join(module.split(".")[:3])

    features = {}
    for module, used in ORDERED.items():
        if module.startswith("calibration."):
            features.setdefault(feature(module), set()).update(map(feature, used))
    TopologicalSorter({name: used - {name} for name, used in features.items()}).prepare()


def test_no_import_is_hidden_in_a_string():
    texts = {module: file.read_text() for module, file in SOURCES.items()}
    assert [m for m, text in texts.items() if "import_module" in text or "__import__" in text] == []


def test_only_reports_figures_and_commands_use_the_libraries_that_show():
    def may_use(module, library):
        if module.startswith(("calibration.report.", "calibration.cli.")):
            return True
        if library == "matplotlib":  # two modules below only name the type of a figure
            return module.endswith((".figure", ".display", ".upward_imports"))
        return library == "typer" and module.endswith((".command", ".command_options"))

    libraries = {module: {each.split(".")[0] for each in used} for module, used in IMPORTS.items()}
    assert [
        (module, library)
        for module, used in libraries.items()
        for library in used & {"matplotlib", "rich", "typer", "jinja2"}
        if not may_use(module, library)
    ] == []
