# Each target first sets up all that it needs in .venv.
PYTHON ?= python3
BIN := .venv/bin
BUILD_INPUTS := pyproject.toml setup.py CMakeLists.txt package.xml $(wildcard msg/* srv/* action/*)
# These start nodes that work to the clock, so they wait until the compiling and the other tests are done.
LIVE_TESTS := test/nodes test/faults/test_live_graph.py test/faults/test_sim_time.py test/cli/test_up.py

# A sourced ROS install would be mixed with the ROS in .venv, which has its own libraries.
SOURCED := PYTHONPATH AMENT_PREFIX_PATH CMAKE_PREFIX_PATH ROS_DISTRO RMW_IMPLEMENTATION _ROS_WHEELS_BOOTSTRAP_COMPLETE
ifdef ROS_DISTRO
SOURCED += LD_LIBRARY_PATH
endif
unexport $(SOURCED)
# uv leaves it to Python to keep the byte code of what it imports.
unexport PYTHONDONTWRITEBYTECODE

# uv is many times as fast as pip. It is given pip's index, and where it needs more of pip's settings, pip takes over.
PIP_INDEX = $$($(BIN)/pip config list | sed -n "s/.*\.index-url='\(.*\)'/\1/p" | head -n 1)
install_packages = index=$(PIP_INDEX); [ -z "$$index" ] || export UV_DEFAULT_INDEX="$$index"; \
	$(BIN)/uv pip install --quiet --python $(BIN)/python $(1) || \
	{ echo "Trying again with pip." >&2; $(BIN)/pip install --quiet $(1); }

.PHONY: demo test test-ros lint benchmark docs install compile clean

demo: .venv/has-package
	$(BIN)/boundplanner demo $(ARGS)

test: .venv/has-test $(if $(ARGS),,compile)
ifdef ARGS
	$(BIN)/pytest $(ARGS)
else
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile $(addprefix --ignore ,$(LIVE_TESTS))
	$(BIN)/pytest --numprocesses 2 --dist loadfile $(LIVE_TESTS)
endif

# The one target that uses the sourced ROS 2 and the colcon install, so it takes back what was unexported above.
test-ros:
	@command -v ros2 > /dev/null || { echo "Source ROS 2 and the workspace with this package first." >&2; exit 1; }
	env $(foreach name,$(SOURCED),$(if $($(name)),$(name)='$($(name))')) $(PYTHON) -m pytest $(or $(ARGS),test/ros)

lint: .venv/has-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(BIN)/mkdocs build

benchmark: .venv/has-benchmark
	$(BIN)/python benchmark/run.py $(ARGS)

docs: .venv/has-test
	$(BIN)/python -X utf8 -m boundplanner_ros.settings.table > docs/parameters.md
	$(BIN)/mkdocs build

install: compile .venv/has-byte-code

# The build has done this, but the sources may have changed since.
compile: .venv/has-package
	$(BIN)/boundplanner compile --shared

clean:
	rm -rf .venv build *.egg-info $(addprefix boundplanner_ros/,_acados _compiled action msg srv *.so)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(0 if (3, 10) <= sys.version_info[:2] <= (3, 13) else \
		"Python 3.10 to 3.13 is needed; name one, as in: make demo PYTHON=python3.12")'
	$(PYTHON) -m venv .venv || { rm -rf .venv; exit 1; }

$(BIN)/uv: | $(BIN)/python
	$(BIN)/pip install --quiet uv

.venv/has-package: $(BUILD_INPUTS) | $(BIN)/uv
	@echo "Installing into .venv, and compiling the messages, the kernels and the solver. This takes a minute or two, once."
	@$(call install_packages,--editable .)
	@touch $@

# As pip would, for users who cannot write here. A library's file that is no valid Python does no harm.
.venv/has-byte-code: .venv/has-package
	$(BIN)/python -m compileall -qq -j 0 -x '/tests?/' .venv/lib boundplanner_ros || true
	@touch $@

# An extra's packages are installed by name, since asking for .[extra] would build the messages again.
.venv/has-%: .venv/has-package
	$(BIN)/python -I -c 'from importlib.metadata import requires; \
		print(*(line.split(";")[0] for line in requires("boundplanner_ros") if line.endswith("\"$*\"")), sep="\n")' > $@.txt
	@$(call install_packages,--requirement $@.txt)
	@touch $@
