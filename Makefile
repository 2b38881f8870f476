# With ROS sourced, the environment sees its packages. Otherwise it gets the rclpy wheels for WHEELS.
PYTHON ?= python3
WHEELS ?= jazzy
# The node tests mostly wait, so more of them run at once than there may be cores.
JOBS ?= 3
ifdef ROS_DISTRO
VENV ?= .venv-sourced-$(ROS_DISTRO)
ROS_EXTRA :=
else
VENV ?= .venv$(if $(filter jazzy,$(WHEELS)),,-$(WHEELS))
ROS_EXTRA := [$(WHEELS)]
# Set by the wheels of another environment, it would keep this one's from finding their libraries.
unexport _ROS_WHEELS_BOOTSTRAP_COMPLETE
endif

BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check

.PHONY: demo install test test-oldest bench lint docs clean

demo: install
	$(BIN)/repetitive-control demo $(HARDWARE)

install: $(VENV)/.installed

test: $(VENV)/.test
	$(BIN)/python -m pytest -n $(JOBS) --dist worksteal $(TESTS)

# The tests that need no ROS, on the lowest version of each library that setup.py allows.
test-oldest: .venv-oldest/.installed-oldest
	env -u PYTHONPATH .venv-oldest/bin/python -m pytest -n $(JOBS) --dist worksteal --ignore test/ros $(TESTS)

bench: $(VENV)/.bench
	$(BIN)/python -m benchmarks $(ROWS)

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The README's arm needs MuJoCo, which comes with the tests.
docs: $(VENV)/.test
	$(BIN)/python -m repetitive_control.cli.reference > docs/settings.md
	$(BIN)/python -m benchmarks.papers
	$(BIN)/python -m benchmarks.first_screen

clean:
	rm -rf .venv .venv-* build *.egg-info repetitive_control/kernel/*.so

$(VENV)/.installed: setup.py $(wildcard repetitive_control/kernel/*.[ch])
	test -x $(BIN)/pip || $(PYTHON) -m venv $(if $(ROS_DISTRO),--system-site-packages) $(VENV)
ifdef ROS_DISTRO
	# ROS's packages may be in a folder that the environment does not inherit.
	$(PYTHON) -c 'import site; print(*site.getsitepackages(), sep="\n")' \
	    > "$$($(BIN)/python -c 'import site; print(site.getsitepackages()[0])')/sourced_ros.pth"
endif
	$(PIP) --editable '.$(ROS_EXTRA)'
	touch $@

.venv-oldest/.installed-oldest: setup.py $(wildcard repetitive_control/kernel/*.[ch])
	test -x $(@D)/bin/pip || $(PYTHON) -m venv $(@D)
	env -u PYTHONPATH $(@D)/bin/python -m pip install --quiet --disable-pip-version-check --editable '.[oldest]'
	touch $@

$(VENV)/.test $(VENV)/.bench $(VENV)/.lint: $(VENV)/.%: $(VENV)/.installed
	$(PIP) --editable '.[$*]'
	touch $@
