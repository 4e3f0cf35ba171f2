import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.spatial.transform import Rotation

from boundplanner_ros.errors import InputError
from boundplanner_ros.geometry.ellipsoid import inscribed_ellipsoid
from boundplanner_ros.geometry.polytope import box_faces

CUBE = box_faces(np.array([[-1.0, -1.0, -1.0], [1.0, 1.0, 1.0]]))


def random_polytope(rng):
    normals = rng.normal(size=(rng.integers(1, 40), 3))
    normals /= np.linalg.norm(normals, axis=1)[:, None]
    return np.vstack([CUBE, np.column_stack([normals, rng.uniform(0.05, 1.0, len(normals))])])


def reference_ellipsoid(faces, fixed_centre):
    """The usual form with a symmetric shape, solved by scipy's SLSQP."""

    def unpack(x):
        return np.diag(x[:3]) + np.array([[0, x[3], x[4]], [x[3], 0, x[5]], [x[4], x[5], 0]]), x[6:] * (
            not fixed_centre
        )

    def room(x):
        shape, centre = unpack(x)
        return faces[:, 3] - faces[:, :3] @ centre - np.linalg.norm(faces[:, :3] @ shape, axis=1)

    result = minimize(
        lambda x: -np.linalg.slogdet(unpack(x)[0])[1],
        np.r_[np.full(3, 0.04), np.zeros(6)],
        method="SLSQP",
        constraints={"type": "ineq", "fun": room},
        options={"ftol": 1e-10, "maxiter": 300},
    )
    assert room(result.x).min() > -1e-6
    return unpack(result.x)


@pytest.mark.parametrize("fixed_centre", [False, True])
def test_the_ellipsoid_agrees_with_an_independent_solver(fixed_centre):
    rng = np.random.default_rng(0)
    for _ in range(15):
        faces = random_polytope(rng)
        ours = inscribed_ellipsoid(faces, np.zeros(3), fixed_centre=fixed_centre)
        shape, centre = reference_ellipsoid(faces, fixed_centre)
        assert ours.volume == pytest.approx(4 / 3 * np.pi * abs(np.linalg.det(shape)), rel=2e-4)
        assert ours.centre == pytest.approx(centre, abs=5e-3)
        assert ours.shape @ ours.shape.T == pytest.approx(shape @ shape, abs=5e-3)


def test_the_ellipsoid_is_inside_and_follows_any_stretch_of_its_polytope():
    rng = np.random.default_rng(1)
    for _ in range(300):
        faces = random_polytope(rng)
        stretch = Rotation.random(random_state=rng).as_matrix() * 10 ** rng.uniform(-3, 1, 3)
        stretched = np.column_stack([faces[:, :3] @ np.linalg.inv(stretch), faces[:, 3]])
        stretched /= np.linalg.norm(stretched[:, :3], axis=1)[:, None]
        direction = rng.normal(size=3)
        almost_outside = direction / (faces[:, :3] @ direction / faces[:, 3]).max() * (1 - 10 ** rng.uniform(-3, 0))
        found = inscribed_ellipsoid(stretched, stretch @ almost_outside)
        reach = stretched[:, :3] @ found.centre + np.linalg.norm(stretched[:, :3] @ found.shape, axis=1)
        assert (reach - stretched[:, 3]).max() < 1e-12
        assert found.volume == pytest.approx(inscribed_ellipsoid(faces).volume * np.linalg.det(stretch), rel=3e-4)


def test_a_box_holds_the_ellipsoid_of_its_half_extents():
    found = inscribed_ellipsoid(box_faces(np.array([[0.0, 1.0, 2.0], [0.002, 3.0, 8.0]])))
    assert found.centre == pytest.approx([0.001, 2.0, 5.0], rel=1e-4)
    assert found.shape == pytest.approx(np.diag([0.001, 1.0, 3.0]), rel=1e-3, abs=1e-7)


@pytest.mark.parametrize(
    ("faces", "inside"),
    [(np.vstack([CUBE, [1.0, 0, 0, -2.0]]), None), (CUBE, np.array([2.0, 0, 0])), (CUBE[[0, 1, 3, 4]], np.zeros(3))],
    ids=["empty", "outside", "unbounded"],
)
def test_a_polytope_without_an_ellipsoid_is_refused(faces, inside):
    with pytest.raises(InputError, match="strictly inside"):
        inscribed_ellipsoid(faces, inside)
