import ast
import subprocess
import sys
from collections import defaultdict
from functools import cache
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

import skbimod

# Imports point down this list, or stay within one line.
LAYERS = [
    {"__main__", "_cli", "_report"},
    {"studies"},
    {"_controls"},
    {"_evaluation", "stats", "viz"},
    {"_live"},
    {"_fusion", "_nets"},
    {"_adaptation"},
    {"_features", "_splitting", "_transformers"},
    {"datasets"},
    {"_io"},
    {"_cleaning"},
    {"_running"},
    {"_trials"},
    {"_moved"},
]
DEPTH = {part: depth for depth, layer in enumerate(LAYERS) for part in layer}
ROOT = Path(skbimod.__file__).parent
SOURCES = sorted(path for path in ROOT.rglob("*.py") if path != ROOT / "__init__.py")


@cache
def imports(path):
    """List what a file imports, by full dotted name."""
    return list(find_imports(path))


def find_imports(path):
    package = ".".join(path.relative_to(ROOT.parent).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


def part_of(name):
    """Return the part of the package that defines ``skbimod.<name>``."""
    return name if name in DEPTH else getattr(skbimod, name).__module__.split(".")[1]


def test_imports_point_down_and_only_the_networks_use_torch():
    assert len(SOURCES) > 50
    for path in SOURCES:
        own = path.relative_to(ROOT).parts[0].removesuffix(".py")
        for name in imports(path):
            top, *rest = name.split(".")
            if top == "skbimod" and rest != ["__version__"]:
                assert DEPTH[part_of(rest[0])] >= DEPTH[own], f"{path} imports {name}"
            assert top not in ("torch", "skorch") or own == "_nets", f"{path} imports {name}"
            if top in ("sklearn", "imblearn"):
                assert not any(part[0] == "_" for part in rest), f"{path} imports {name}"


def test_the_stages_of_reading_import_only_earlier_stages():
    stages = ["readers", "events", "sync", "pairing"]
    for position, stage in enumerate(stages):
        later = tuple(f"skbimod._io.{name}." for name in stages[position + 1 :])
        for path in (ROOT / "_io" / stage).glob("*.py"):
            assert not [name for name in imports(path) if name.startswith(later)], path


def package_of(path):
    """Name a file's folder; a module at the top is a package of its own."""
    return ".".join(path.relative_to(ROOT).parent.parts) or path.stem


def is_private(name):
    return isinstance(name, str) and name.startswith("_") and not name.startswith("__")


def underscore_names(source):
    """Return the underscore attributes that code defines, reads on itself and reads on others."""
    defined, on_self, on_others = set(), set(), set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.ClassDef):
            for member in node.body:
                targets = getattr(member, "targets", [getattr(member, "target", member)])
                defined |= {getattr(t, "id", getattr(t, "name", None)) for t in targets}
        elif isinstance(node, ast.Attribute):
            own = ast.unparse(node.value) in ("self", "cls", "super()")
            stored = isinstance(node.ctx, ast.Store)
            (defined if own and stored else on_self if own else on_others).add(node.attr)
        elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith(("getattr", "hasattr")):
            own = ast.unparse(node.args[0]) == "self"
            (on_self if own else on_others).add(getattr(node.args[1], "value", None))
    return [set(filter(is_private, names)) for names in (defined, on_self, on_others)]


def trespasses(sources):
    """List (package, attribute) where code uses an underscore attribute that is not its own."""
    found = [(package, *underscore_names(source)) for package, source in sources]
    owners = defaultdict(set)
    for package, defined, _, _ in found:
        for name in defined:
            owners[name].add(package)
    return {
        (package, name)
        for package, _, on_self, on_others in found
        for name in on_self | on_others
        if package not in owners[name]
    }


# Named tuples spell their public methods so.
NAMED_TUPLE = {"_asdict", "_fields", "_make", "_replace"}
# Other libraries' private names, each of which has a fallback.
BORROWED = {
    ("_nets", "_fused_adam_"),  # torch's Adam kernel, without the optimiser's overhead
    ("_trials", "_raw_sfreq"),  # the rate that the events of resampled Epochs count in
}


def test_no_package_touches_the_underscore_attributes_of_another():
    sources = [(package_of(path), path.read_text(encoding="utf-8")) for path in SOURCES]
    assert not any(NAMED_TUPLE & underscore_names(source)[0] for _, source in sources)
    assert {found for found in trespasses(sources) if found[1] not in NAMED_TUPLE} <= BORROWED


@pytest.mark.parametrize("use", ["box._lid", "getattr(box, '_lid')", "box._lid = 1", "self._lid"])
def test_a_trespass_is_found(use):
    owner = "class Box:\n    def __init__(self):\n        self._lid = 0"
    assert trespasses([("a", owner), ("a", use)]) == set()
    assert trespasses([("a", owner), ("b", use)]) == {("b", "_lid")}


def test_no_package_imports_the_private_names_of_another():
    for path in SOURCES:
        for name in imports(path):
            top, *rest = name.split(".")
            # Below a package's own name, nothing may start with an underscore.
            if top == "skbimod" and any(map(is_private, rest[1:])):
                home = ".".join(rest[: 1 + [*map(is_private, rest[1:])].index(True)])
                assert f"{package_of(path)}.".startswith(f"{home}."), f"{path} imports {name}"


@pytest.mark.parametrize(
    ("code", "absent"),
    [
        ("import skbimod", "torch numpy"),
        (
            "import skbimod._cli as c, contextlib as x\n"
            "with x.suppress(SystemExit): c.main(['--help'])",
            "torch numpy",
        ),
        (
            "import skbimod, skbimod._cli._decode, skbimod._cli._predict\n"
            "X, y = skbimod.datasets.simulate_trials(n_trials=12, n_eeg_channels=4)\n"
            "skbimod.EEGBandPower().fit_transform(X), skbimod.HRFBeta().fit_transform(X)",
            "torch",
        ),
    ],
)
def test_torch_is_loaded_only_for_networks(code, absent):
    check = f"\nimport sys; assert not set({absent.split()}) & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code + check], check=True, capture_output=True)


def test_no_modules_import_each_other_in_a_cycle():
    names = {
        ".".join(path.relative_to(ROOT.parent).with_suffix("").parts): path for path in SOURCES
    }
    graph = {
        module: {name.rpartition(".")[0] for name in imports(path)} & names.keys()
        for module, path in names.items()
    }
    assert any(graph.values())
    TopologicalSorter(graph).prepare()  # raises CycleError, and names the cycle
