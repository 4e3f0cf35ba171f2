"""STEP (ISO 10303-21), which Open CASCADE turns into triangles."""

from __future__ import annotations

import logging
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros._support.cache import cache_folder, cache_key
from boundplanner_ros.errors import InputError
from boundplanner_ros.scene.formats.gltf import header_of, read_gltf
from boundplanner_ros.scene.formats.text import plain_text

CHORD_MILLIMETRES = 0.1
"""How far the triangles may lie off a curved face."""
MAX_SECONDS = 600
_CONVERT = (
    "import sys, cascadio; "
    f"cascadio.step_to_glb(*sys.argv[1:], tol_linear={CHORD_MILLIMETRES}, merge_primitives=False, use_parallel=False)"
)
_FACE = re.compile(r"\b(ADVANCED_FACE|FACE_SURFACE|TRIANGULATED_FACE|COMPLEX_TRIANGULATED_FACE)\s*\(")


def read_step(data: bytes) -> Floats:
    """The triangles (t, 3, 3) of all its solids and sheets, in metres, each where its assembly puts it."""
    text = plain_text(data).strip()
    face_count = _audit(re.sub(r"(?s)'[^']*'|/\*.*?\*/", "", text).upper())
    converted = _converted(text)
    # Open CASCADE leaves out a face that is faulty or hidden. Each of the others gets positions of its own.
    meshes = header_of(converted).get("meshes", [])
    made = len({face["attributes"]["POSITION"] for mesh in meshes for face in mesh["primitives"]})
    if made < face_count:
        raise InputError(f"only {made:,} of its {face_count:,} faces could be read; the others are faulty or hidden")
    return read_gltf(converted, Path())


def _converted(text: str) -> bytes:
    """As GLB, through the cache."""
    cached = cache_folder("meshes") / f"{cache_key(text, _CONVERT)}.glb"
    if cached.is_file():
        return cached.read_bytes()
    with tempfile.TemporaryDirectory(dir=cached.parent) as folder:
        source = Path(folder, "in.step")
        target = Path(folder, "out.glb")
        source.write_text(text + "\n", encoding="utf-8")
        command = [sys.executable, "-c", _CONVERT, str(source), str(target)]
        try:  # In a process of its own, since it prints as it works and may crash on a damaged file.
            done = subprocess.run(command, capture_output=True, timeout=MAX_SECONDS, check=False)
        except subprocess.TimeoutExpired:
            raise InputError(f"it was not turned into triangles within {MAX_SECONDS} s, which is the limit") from None
        said = re.sub(r"\x1b\[[\d;]*m|\*+", "", (done.stdout + done.stderr).decode(errors="replace"))
        if done.returncode or not target.is_file() or "ERR StepFile" in said:
            raise InputError(f"Open CASCADE gave up on it: {' '.join(said.split())[-150:] or 'it found no shape'}")
        return target.replace(cached).read_bytes()


def _audit(entities: str) -> int:
    """The number of faces in a file's text, less its strings and comments. Refuses what would be lost."""
    if not entities.lstrip().startswith("ISO-10303-21"):
        raise InputError("it does not start with ISO-10303-21")
    if "END-ISO-10303-21" not in entities:
        raise InputError("it is cut short")
    if missing := set(re.findall(r"#(\d+)", entities)) - set(re.findall(r"#(\d+)\s*=", entities)):
        raise InputError(f"it refers to the entity #{min(missing, key=int)}, which it does not hold")
    if re.search(r"\bDOCUMENT_FILE\s*\(", entities):
        raise InputError("it is an assembly whose parts are in other files (DOCUMENT_FILE)")
    if solid := re.search(r"\b(CSG_SOLID|\w+_AREA_SOLID|\w+_FACE_SOLID|SWEPT_DISK_SOLID)\s*\(", entities):
        raise InputError(f"it holds a {solid[1]}, and only solids that are bounded by faces are read")
    if not re.search(r"\bLENGTH_UNIT\s*\(", entities):
        raise InputError("it declares no unit of length")
    if re.search(r"\bGEOMETRIC_CURVE_SET\s*\(", entities):
        logging.getLogger(__name__).warning("A STEP file's sketches and curves (GEOMETRIC_CURVE_SET) are no obstacles")
    return len(_FACE.findall(entities))
