"""From a URDF to a `Robot`: its chain, body spheres, tool and home, and their cache."""
