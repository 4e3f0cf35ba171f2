"""From a bag to metrics and a report."""
