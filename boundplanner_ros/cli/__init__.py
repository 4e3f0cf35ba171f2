"""The `boundplanner` command."""
