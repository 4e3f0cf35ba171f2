"""No cache outlives a change to the code that filled it."""

import ast
import importlib
import shutil
import sys
from importlib.util import resolve_name

import numpy as np
import pytest

from boundplanner_ros._support import cache
from boundplanner_ros._support.compiled import kernel_key
from boundplanner_ros.control.mpc import build
from boundplanner_ros.robot import model
from boundplanner_ros.robot.loading import store
from boundplanner_ros.scene import meshes
from support.surface import GENERATED, PACKAGE, module, modules

KERNEL = "from boundplanner_ros._support.compiled import kernel\n"
PAIR = "from collections import namedtuple\nPair = namedtuple"
FORMS = {
    "absolute": ("from tiny.middle import middle", "middle(x)"),
    "renamed": ("from tiny.middle import middle as other", "other(x)"),
    "relative": ("from .middle import middle", "middle(x)"),
    "module": ("from . import middle", "middle.middle(x)"),
    "module as": ("import tiny.middle as other", "other.middle(x)"),
}


@pytest.fixture
def tiny(tmp_path, monkeypatch):
    """Writes a package in which `top` calls `middle` calls `leaf`, and imports `top` as a new process would."""
    monkeypatch.setenv("BOUNDPLANNER_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "tiny").mkdir()

    def forget():
        for name in [name for name in sys.modules if name.partition(".")[0] == "tiny"]:
            del sys.modules[name]
        importlib.invalidate_caches()
        module("_support.compiled")._read.cache_clear()

    def load(form, leaf="x + 1", constants="GAIN = 2.0"):
        statement, call = FORMS[form]
        sources = {
            "__init__": "",
            "constants": f"import numpy as np\n{constants}",
            "leaf": f"{KERNEL}@kernel\ndef leaf(x): return {leaf}",
            "middle": f"{KERNEL}from .leaf import leaf\nfrom .constants import GAIN\n"
            "@kernel\ndef middle(x): return GAIN * leaf(x)",
            "top": f"{KERNEL}{statement}\n@kernel\ndef top(x): return {call}",
        }
        for name, source in sources.items():
            (tmp_path / "tiny" / f"{name}.py").write_text(source)
        forget()
        return importlib.import_module("tiny.top").top

    yield load
    forget()


def test_a_kernel_is_loaded_until_a_distant_callee_or_constant_changes(tiny):
    assert tiny("relative")(1.0) == 4.0
    unchanged = tiny("relative")
    assert unchanged(1.0) == 4.0 and unchanged.stats.cache_hits
    assert tiny("relative", leaf="x + 2")(1.0) == 6.0
    assert tiny("relative", leaf="x + 2", constants="GAIN = 3.0")(1.0) == 9.0


def test_a_kernel_that_another_has_called_can_be_called_from_python(tiny):
    assert tiny("relative")(1.0) == 4.0
    assert sys.modules["tiny.leaf"].leaf(1.0) == 2.0


def test_a_damaged_kernel_is_compiled_again(tiny):
    tiny("relative")(1.0)
    for file in cache.cache_folder("kernels").iterdir():
        file.write_bytes(file.read_bytes()[:-100])
    assert tiny("relative")(1.0) == 4.0
    mended = tiny("relative")
    assert mended(1.0) == 4.0 and mended.stats.cache_hits


def test_a_kernel_is_not_loaded_for_an_argument_whose_fields_have_changed_places(tiny):
    for fields, expected in (("a b", 2.0), ("b a", 10.0)):
        top = tiny("relative", leaf="x.a", constants=f"{PAIR}('Pair', {fields!r})\nGAIN = 2.0")
        assert top(sys.modules["tiny.constants"].Pair(1.0, 5.0)) == expected


def test_an_installed_kernel_serves_a_package_in_another_place_and_a_user_with_no_cache(tiny, tmp_path, monkeypatch):
    tiny("relative")(1.0)
    monkeypatch.setattr(cache, "INSTALLED", (tmp_path / "cache").rename(tmp_path / "installed"))
    monkeypatch.syspath_prepend(shutil.copytree(tmp_path / "tiny", tmp_path / "moved" / "tiny").parent)
    top = tiny("relative")
    assert "moved" in top.py_func.__code__.co_filename
    assert top(1.0) == 4.0 and top.stats.cache_hits
    assert not any(cache.cache_folder("kernels").iterdir())


@pytest.mark.parametrize("form", FORMS)
def test_a_kernel_key_follows_each_form_of_import(tiny, form):
    def key(**change):
        return kernel_key(tiny(form, **change).py_func)

    usual = key()
    assert key(constants="GAIN = 2.0\nUNUSED = 1") == usual
    arrays = [key(constants=f"GAIN = np.array([{value}])") for value in (2.0, 2.0 + 1e-14)]
    assert len({usual, key(leaf="x + 2"), key(constants="GAIN = 3.0"), *arrays}) == 5


def test_our_kernels_use_no_form_that_the_key_does_not_follow():
    """Those are a closure, a default that is a name, `package.module.name`, and a constant of a class."""
    users = [name for name in modules() if "_support.compiled import" in source_of(name)]
    assert users
    for name in users:
        scope = vars(module(name))
        for function in ast.walk(ast.parse(source_of(name))):
            if isinstance(function, ast.FunctionDef) and "kernel" in "".join(map(ast.unparse, function.decorator_list)):
                assert hasattr(scope.get(function.name), "py_func"), function.name
                for default in function.args.defaults:
                    ast.literal_eval(default)
                for node in (node for statement in function.body for node in ast.walk(statement)):
                    if isinstance(node, ast.Attribute) and (owner := scope.get(ast.unparse(node.value))):
                        assert not isinstance(owner, type), ast.unparse(node)
                        assert not getattr(getattr(owner, node.attr, None), "__package__", "").startswith(PACKAGE.name)


def file_of(name):
    stem = PACKAGE.joinpath(*name.split("."))
    return stem / "__init__.py" if stem.is_dir() else stem.with_suffix(".py")


def source_of(name):
    return file_of(name).read_text()


def test_the_quick_search_for_imports_finds_all_that_python_does():
    other_forms = "from . import a\nfrom ..b import (\n    c as d,\n    e,\n)\ndef f():\n    import g.h as i, j\n"
    for source in (other_forms, *map(source_of, modules())):
        expected = set()
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Import):
                expected |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                origin = resolve_name("." * node.level + (node.module or ""), "one.two.three")
                expected |= {origin, *(f"{origin}.{alias.name}" for alias in node.names)}
        assert expected <= set(cache._imported(source, "one.two.three"))


class LookedUp(Exception):
    """Carries the key of a cache entry, in place of the slow work of making it."""


@pytest.mark.parametrize(
    ("kind", "makers"),
    [
        ("solver", ["control/mpc/ocp.py", "control/mpc/layout.py"]),
        ("robot", ["robot/fitting/spheres.py", "robot/loading/urdf.py", "robot/collision/wrist.py"]),
        ("mesh", ["scene/decomposition/hulls.py", "geometry/pose.py"]),
    ],
)
def test_an_entry_is_looked_up_by_the_code_that_makes_it(kind, makers, tmp_path, monkeypatch, request):
    robot = model.load_robot()
    description = model.read_description(model.RobotSettings())
    monkeypatch.setattr(model, "read_description", lambda _: description)
    owner, use = {
        "solver": (build, lambda: build.solver_library(robot)),
        "robot": (store, model.load_robot),
        "mesh": (meshes, lambda: meshes.convex_parts(np.eye(3), [[0, 1, 2]])),
    }[kind]

    def look_up(name):
        raise LookedUp(name)

    copy = tmp_path / PACKAGE.name
    shutil.copytree(PACKAGE, copy, ignore=shutil.ignore_patterns(*GENERATED, "__pycache__", "*.so"))
    monkeypatch.setattr(cache, "_ROOT", tmp_path)
    monkeypatch.setattr(owner, "cache_lock", look_up)
    request.addfinalizer(cache.source_key.cache_clear)

    def key_after_changing(file):
        with (copy / file).open("a") as source:
            source.write("CHANGED = True\n")
        cache.source_key.cache_clear()
        with pytest.raises(LookedUp) as raised:
            use()
        return str(raised.value)

    usual = key_after_changing("cli/main.py")
    assert key_after_changing("cli/main.py") == usual
    assert len({usual, *map(key_after_changing, makers)}) == 1 + len(makers)
