"""The colours of both views."""

from boundplanner_ros.viewing.figures import Colour

ARM: Colour = (0.72, 0.73, 0.75, 1.0)
TOOL: Colour = (0.22, 0.25, 0.3, 1.0)
CARRIED: Colour = (0.95, 0.75, 0.2, 1.0)
OBSTACLE: Colour = (0.62, 0.67, 0.74, 0.6)
GROUND: Colour = (0.62, 0.67, 0.74, 0.2)  # RViz lights from the camera, which makes a floor dark.
TOUCHABLE: Colour = (0.95, 0.75, 0.2, 0.6)
CLOUD: Colour = (0.5, 0.58, 0.68, 1.0)
KNOB: Colour = (0.3, 0.36, 0.45, 1.0)

PATH: Colour = (0.1, 0.4, 0.95, 1.0)
HORIZON: Colour = (0.9, 0.1, 0.55, 1.0)
PREVIEW: Colour = (0.45, 0.2, 0.85, 1.0)
GHOST: Colour = (0.55, 0.4, 1.0, 0.45)
TRAIL: Colour = (0.15, 0.17, 0.2, 1.0)
AXES: tuple[Colour, ...] = ((0.9, 0.15, 0.15, 1.0), (0.15, 0.7, 0.2, 1.0), (0.15, 0.3, 0.95, 1.0))
SETS: tuple[Colour, ...] = ((0.0, 0.65, 0.7, 1.0), (0.55, 0.35, 0.9, 1.0), (0.9, 0.6, 0.05, 1.0))

GOOD: Colour = (0.1, 0.65, 0.3, 1.0)
BAD: Colour = (0.88, 0.15, 0.15, 1.0)
BUSY: Colour = (0.1, 0.4, 0.95, 1.0)
NEUTRAL: Colour = (0.42, 0.45, 0.5, 1.0)


def faded(colour: Colour, opacity: float) -> Colour:
    """The same colour at another opacity."""
    return (*colour[:3], opacity)
