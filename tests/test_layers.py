"""The shape of the package: who imports whom, and what `import csimage` loads."""

import ast
import importlib.util
import subprocess
import sys
from pathlib import Path

import csimage

PACKAGE = Path(csimage.__file__).parent
# Private modules at the top are below all of these. Those in one group are blind to each other.
LAYERS = [
    ("transforms", "metrics", "io"),
    ("operators",),
    ("solvers",),
    ("spc", "mri", "theory"),
    ("plot",),
    ("cli",),
]
RANKS = {name: rank for rank, names in enumerate(LAYERS) for name in names}
HEAVY = {
    *("PIL", "distributed", "finufft", "h5py", "imageio", "matplotlib"),
    *("pywt", "scipy", "skimage", "tifffile", "tqdm"),
}


def imported_parts(file):
    """Yield the parts of csimage that a file imports, also inside functions."""
    package = ".".join(file.relative_to(PACKAGE.parent).parts[:-1])
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = ""
            if isinstance(node, ast.ImportFrom):
                relative = "." * node.level + (node.module or "")
                prefix = importlib.util.resolve_name(relative, package) + "."
            names = [prefix + alias.name for alias in node.names]
            yield from (name.split(".")[1] for name in names if name.startswith("csimage."))


def test_no_layer_imports_a_later_one():
    edges = {
        (file.relative_to(PACKAGE).parts[0].removesuffix(".py"), part)
        for file in PACKAGE.rglob("*.py")
        for part in imported_parts(file)
    }
    assert ("solvers", "operators") in edges
    assert {part for edge in edges for part in edge if not part.startswith("_")} <= set(RANKS)
    wrong = {
        (user, used)
        for user, used in edges
        if used in RANKS and user not in (used, "__init__", "__main__")
        if RANKS[used] >= RANKS.get(user, -1)
    }
    assert not wrong


def test_importing_loads_no_heavy_dependency():
    source = "import sys, csimage, csimage.cli; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", source], text=True).split()
    assert "csimage.solvers" in loaded
    assert not HEAVY & set(loaded)
