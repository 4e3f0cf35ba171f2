"""`python -m boundplanner_ros` is the `boundplanner` command."""

import sys

from boundplanner_ros.cli.main import main

sys.exit(main())
