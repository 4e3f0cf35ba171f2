"""`boundplanner compile`: the kernels, a robot's body model and its solver, on all cores and ahead of any goal."""

from __future__ import annotations

import multiprocessing
import os
import shutil
import signal
import sys
from argparse import ArgumentParser, Namespace
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool

import numpy as np

from boundplanner_ros._support.cache import INSTALLED, cache_folder
from boundplanner_ros._support.environment import environment
from boundplanner_ros.cli.options import add_settings_options, overrides
from boundplanner_ros.control.bound_mpc import BoundMPC
from boundplanner_ros.errors import BuildError
from boundplanner_ros.executive.cloud_fusion import CloudFusion
from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.geometry.shapes import Convex, Sphere
from boundplanner_ros.geometry.world import Solid, World
from boundplanner_ros.planning.convex.route import RouteFinder
from boundplanner_ros.planning.planner import Planner
from boundplanner_ros.robot.model import Robot, load_robot
from boundplanner_ros.scene.decomposition import parts
from boundplanner_ros.settings import Settings
from boundplanner_ros.settings.files import load_settings

_MOST_WORKERS = 4


def add_arguments(parser: ArgumentParser) -> None:
    """The command's options."""
    add_settings_options(parser)
    parser.add_argument(
        "--shared", action="store_true", help="keep the results in the installed package, for all of its users"
    )
    parser.epilog = "An install has done this for the default settings. Only what is missing is compiled."


def run(arguments: Namespace) -> int:
    """Fills the user's cache, or the install's."""
    settings = load_settings(arguments.settings, overrides(arguments))
    with environment({"BOUNDPLANNER_CACHE": str(INSTALLED)} if arguments.shared else {}):
        locks = cache_folder("locks")
        robot = _compile(settings)
    if arguments.shared:
        shutil.rmtree(locks)  # Its users lock in their own caches.
    print(f"All is compiled for the {robot.name}.", file=sys.stderr)
    return 0


def _compile(settings: Settings) -> Robot:
    """Makes one of each object, which compiles all that it will need. Processes share kernels through the cache."""
    workers = ProcessPoolExecutor(
        min(len(os.sched_getaffinity(0)), _MOST_WORKERS),
        multiprocessing.get_context("fork"),  # They inherit the imports, which take seconds.
        initializer=signal.signal,
        initargs=(signal.SIGINT, signal.SIG_DFL),
    )
    with workers:
        jobs = [workers.submit(_routes)]
        robot = load_robot(settings)
        try:
            jobs += [workers.submit(job, robot, settings) for job in (_planner, _controller, _clouds)]
            for job in [*jobs, workers.submit(parts.warm_up)]:
                job.result()
        except BrokenProcessPool:
            raise BuildError("a compiling process was killed; is there 1 GB of memory for each core?") from None
    return robot


def _routes() -> None:
    """The part of the planner that need not wait for the robot."""
    ball = World([Solid("ball", (Convex(Sphere(0.1)),))])
    box = np.array([[-1.0] * 3, [1.0] * 3])
    finder = RouteFinder(ball, np.zeros((1, 3)), box, World(), 0.0, np.random.default_rng(0), Settings().sets)
    next(finder.routes(Pose(box[0] / 2), Pose(box[1] / 2)))


def _planner(robot: Robot, settings: Settings) -> None:
    Planner(robot, settings)


def _controller(robot: Robot, settings: Settings) -> None:
    BoundMPC(robot, settings)


def _clouds(robot: Robot, settings: Settings) -> None:
    CloudFusion(robot, settings.scene).warm_up()
