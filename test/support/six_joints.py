"""A six-joint arm of spheres, which needs no fit, and the pieces to vary it with."""

from support.arms import ball, joint

LINKS = {
    "base": ball(0.05, "0 0 0.05"),
    "l1": ball(0.04, "0 0 0.06"),
    "l2": "".join(ball(0.04, f"0 0 {z}") for z in (0.1, 0.2, 0.3)),
    "l3": "".join(ball(0.035, f"0 0 {z}") for z in (0.1, 0.2)),
    "l4": ball(0.03, "0 0 0.04"),
    "l5": ball(0.025, "0 0 0.04"),
    "l6": ball(0.02, "0 0 0.01"),
}
JOINTS = [(0.12, "0 0 1", 2.9), (0.12, "0 1 0", 2), (0.4, "0 1 0", 2.4)]
JOINTS += [(0.28, "0 0 1", 2.9), (0.12, "0 1 0", 2), (0.09, "0 0 1", 2.9)]


def box(size, xyz="0 0 0", tag="collision"):
    return f'<{tag}><origin xyz="{xyz}"/><geometry><box size="{size}"/></geometry></{tag}>'


def limit(lower, upper, velocity=1.5):
    return f'<limit lower="{lower}" upper="{upper}" velocity="{velocity}" effort="50"/>'


def hung(name, parent, xyz="0 0 0", inner="", kind="fixed", motion=""):
    """A link with its joint, which is called NAME_joint."""
    origin = f'<origin xyz="{xyz}"/>'
    return f'<link name="{name}">{inner}</link>' + joint(f"{name}_joint", kind, parent, name, origin + motion)


def six_joints(prefix="", continuous=(), flange="tool0"):
    """Links `base` and `l1` to `l6`, and joints `j1` to `j6`."""
    names = [prefix + name for name in LINKS]
    text = "".join(f'<link name="{prefix}{name}">{shapes}</link>' for name, shapes in LINKS.items())
    for number, (rise, axis, reach) in enumerate(JOINTS, 1):
        inner = f'<origin xyz="0 0 {rise}"/><axis xyz="{axis}"/>{limit(-reach, reach)}'
        kind = "continuous" if number in continuous else "revolute"
        text += joint(f"{prefix}j{number}", kind, names[number - 1], names[number], inner)
    return text + (hung(prefix + flange, names[-1], "0 0 0.03") if flange else "")


def urdf(folder, *pieces):
    """Writes the description, and returns its path."""
    (folder / "arm.urdf").write_text(f'<robot name="arm">{"".join(pieces)}</robot>')
    return str(folder / "arm.urdf")
