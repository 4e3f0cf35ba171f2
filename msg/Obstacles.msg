# Changes to the scene, applied in order: all of them, or none if one is refused.

Obstacle[] obstacles
