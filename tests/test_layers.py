import ast
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path

import pytest

import skbimod

# Imports point down this list, or stay within one line.
LAYERS = [
    {"__main__", "_cli", "_report"},
    {"studies"},
    {"_evaluation", "stats", "viz"},
    {"_fusion", "_nets"},
    {"_features", "_preprocessing", "_sampling", "_selection", "_splitting"},
    {"datasets"},
    {"_io"},
    {"_continuous"},
    {"_trials"},
]
DEPTH = {part: depth for depth, layer in enumerate(LAYERS) for part in layer}
ROOT = Path(skbimod.__file__).parent
SOURCES = sorted(path for path in ROOT.rglob("*.py") if path != ROOT / "__init__.py")


def imports(path):
    """List what a file imports, by full dotted name."""
    package = ".".join(path.relative_to(ROOT.parent).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


def part_of(name):
    """Give the part of the package that defines ``skbimod.<name>``."""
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
