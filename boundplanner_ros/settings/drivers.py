"""The driver profiles in config/drivers, and the gentle defaults that hold for a real arm."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from pathlib import Path

from boundplanner_ros._support.resources import DRIVERS, share_path
from boundplanner_ros.errors import InputError
from boundplanner_ros.settings import Settings
from boundplanner_ros.settings.files import load_settings


def driver_profile(driver: str) -> Path:
    """The settings file of a shipped driver, or `driver` itself if that is a file."""
    path = share_path("config", "drivers", f"{driver}.yaml") if driver in DRIVERS else Path(driver).expanduser()
    if not path.is_file():
        raise InputError(f"unknown driver {driver!r}; choose {', '.join(DRIVERS)}, or name a settings file")
    return path


def hardware_defaults() -> Settings:
    """The defaults with low speeds and a wide margin, and with no motion before an explicit enable."""
    return load_settings([share_path("config", "drivers", "hardware.yaml")])


def load_node_settings(paths: Iterable[str | Path] = (), overrides: Mapping[str, object] | None = None) -> Settings:
    """As `load_settings`, but on top of `hardware_defaults` if commands would go to any arm but the simulated one."""
    paths = list(paths)
    settings = load_settings(paths, overrides)
    if settings.driver.simulated:
        return settings
    return load_settings(paths, overrides, hardware_defaults())
