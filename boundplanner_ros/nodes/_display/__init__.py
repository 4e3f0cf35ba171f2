"""The parts of the RViz helper and the browser view."""
