"""The pip build: generates the ROS interfaces with colcon's CMakeLists.txt, bundles acados, and compiles ahead."""

from __future__ import annotations

import os
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from importlib.util import find_spec
from pathlib import Path

from setuptools import Distribution, Extension, setup
from setuptools.command.build_ext import build_ext

NAME = "boundplanner_ros"
SOURCE = Path(__file__).resolve().parent
SHARED_FOLDERS = ("action", "config", "launch", "msg", "srv", "urdf")


def package_folder(name: str) -> Path:
    """Where a build requirement is installed. In an isolated build that is not below sys.prefix."""
    spec = find_spec(name)
    if spec is None or spec.origin is None:
        raise RuntimeError(f"the build needs the package {name}: run pip without --no-build-isolation")
    return Path(spec.origin).parent


def run_cmake(build: Path, prefix: Path) -> None:
    ros = package_folder("ament_package").parents[3]
    environment = os.environ | {
        "AMENT_PREFIX_PATH": str(ros),
        "CMAKE_PREFIX_PATH": str(ros),
        "LD_LIBRARY_PATH": os.pathsep.join([str(ros / "lib"), os.environ.get("LD_LIBRARY_PATH", "")]),
        "PYTHONDONTWRITEBYTECODE": "",  # The generators import the same modules many times.
    }
    options = {
        "BUILD_TESTING": "OFF",
        "BUILT_BY_PIP": "ON",
        "CMAKE_BUILD_TYPE": "Release",
        "CMAKE_C_FLAGS_RELEASE": "-O1",
        "CMAKE_CXX_FLAGS_RELEASE": "-O1",
        "CMAKE_INSTALL_PREFIX": prefix,
        "PYTHON_EXECUTABLE": sys.executable,
        "PYTHON_INSTALL_DIR": "python",
        "Python3_EXECUTABLE": sys.executable,
    }
    for arguments in (
        ["-S", SOURCE, "-B", build, "-GNinja", "-Wno-dev", *(f"-D{name}={value}" for name, value in options.items())],
        ["--build", build],
        ["--install", build],
    ):
        subprocess.run(["cmake", *arguments], env=environment, check=True)


def replace(source: Path, target: Path) -> None:
    """Copy to a new file or folder, since writing into a library would crash the processes that have it loaded."""
    if source.is_dir():
        shutil.rmtree(target, ignore_errors=True)
        shutil.copytree(source, target, ignore=shutil.ignore_patterns("__pycache__", "*.c"))
    else:
        target.unlink(missing_ok=True)
        shutil.copy2(source, target)


def bundle_acados(target: Path) -> None:
    shutil.rmtree(target, ignore_errors=True)
    for folder in ("acados_template", "install"):
        shutil.copytree(package_folder("acados") / folder, target / folder, ignore=shutil.ignore_patterns("*.pyc"))
    shutil.copy(SOURCE / "resource" / "acados-notice.txt", target / "NOTICE")


def compile_ahead(package: Path) -> None:
    """Puts the kernels, and the default robot's body model and solver, into a built package."""
    with tempfile.TemporaryDirectory() as checkout:  # The package looks for its shipped files beside itself.
        for path in (package.resolve(), SOURCE / "package.xml", *(SOURCE / folder for folder in SHARED_FOLDERS)):
            Path(checkout, path.name).symlink_to(path)
        # A computer that cannot run our acados must still get an install, to use with its own.
        if subprocess.run([sys.executable, "-B", "-m", NAME, "compile", "--shared"], cwd=checkout).returncode:
            print("warning: not all could be compiled; `boundplanner compile` does the rest", file=sys.stderr)


class BuildInterfaces(build_ext):
    """Fills the package with what is not in the repository. An editable install fills the checkout itself."""

    def run(self) -> None:
        package = SOURCE / NAME if self.editable_mode else Path(self.build_lib) / NAME
        package.mkdir(parents=True, exist_ok=True)
        prefix = Path(self.build_temp).resolve() / "prefix"
        shutil.rmtree(prefix, ignore_errors=True)
        if not self.editable_mode:
            shutil.rmtree(package / "_compiled", ignore_errors=True)  # An earlier build's would fill the wheel.
        bundle_acados(package / "_acados")
        # The folder is a new one, since a kept CMake cache would name an earlier build's environment.
        with ThreadPoolExecutor() as beside, tempfile.TemporaryDirectory() as build:
            compiling = beside.submit(compile_ahead, package)
            run_cmake(Path(build), prefix)
            compiling.result()
        generated = prefix / "python" / NAME
        for path in (*(generated / kind for kind in ("msg", "srv", "action")), *generated.glob("*.so")):
            if path.exists():
                replace(path, package / path.name)
        self.distribution.data_files.extend(self.data_files(prefix))

    def data_files(self, prefix: Path) -> list[tuple[str, list[str]]]:
        """The type support goes to lib/, where ROS looks for it. An editable install reads the checkout's share."""
        files = [*prefix.glob("lib/*.so"), prefix / "share/ament_index/resource_index/packages" / NAME]
        if not self.editable_mode:
            files += [path for folder in SHARED_FOLDERS for path in (prefix / "share" / NAME / folder).rglob("*")]
        return [(str(path.parent.relative_to(prefix)), [str(path)]) for path in files if path.is_file()]

    def get_outputs(self) -> list[str]:
        return []

    def get_output_mapping(self) -> dict[str, str]:
        return {}


class DistributionWithData(Distribution):
    """An editable install leaves the data files out unless this method exists."""

    def has_data(self) -> bool:
        return True


setup(
    distclass=DistributionWithData,
    ext_modules=[Extension(f"{NAME}.interfaces", sources=[])],
    cmdclass={"build_ext": BuildInterfaces},
    data_files=[(f"share/{NAME}", ["package.xml"])],
)
