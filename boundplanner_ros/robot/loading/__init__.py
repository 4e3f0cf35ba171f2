"""From a URDF to a `Robot`: its kinematic chain, body spheres, tool and home, and their cache."""
