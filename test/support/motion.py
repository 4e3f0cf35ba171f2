"""Judges a motion by its samples alone."""

import numpy as np

CONTACT_STEP = 0.005
"""Radians between contact checks."""


def densified(postures):
    """The distinct `postures` (k, n), with more between them wherever they are over `CONTACT_STEP` apart."""
    steps = np.abs(np.diff(postures, axis=0)).max(axis=1, initial=0.0)
    pieces = np.ceil(steps / CONTACT_STEP - 1e-4).astype(int)
    between = (np.linspace(a, b, k, endpoint=False) for a, b, k in zip(postures, postures[1:], pieces, strict=False))
    return np.vstack([*between, postures[-1:]])


def peaks(postures, period, order):
    """Each joint's largest speed (order 1), acceleration (2) or jerk (3), with rest before and after."""
    return (
        np.abs(np.diff(np.pad(postures, ((order, order), (0, 0)), "edge"), order, axis=0)).max(axis=0) / period**order
    )


def motion_fault(checker, scene, postures, period, acceleration=5.0, jerk=35.0):
    """What is wrong with an arm's own motion (k, n) from rest to rest: a jump, a broken limit or a contact."""
    robot = checker.robot
    if (postures < robot.lower).any() or (postures > robot.upper).any():
        return "a position limit is broken"
    if (share := (peaks(postures, period, 1) / robot.speed).max()) > 1.0:
        return f"a joint moves at {share:.4f} of its speed limit"
    if (peak := peaks(postures, period, 2).max()) > acceleration:
        return f"a jump or an abrupt stop: a joint accelerates at {peak:.1f} rad/s²"
    if (peak := peaks(postures, period, 3).max()) > jerk:
        return f"a jump: a joint's jerk is {peak:.1f} rad/s³"
    return checker.contact(densified(postures), scene)
