PYTHON ?= python3
VENV ?= .venv
WORKERS ?= 4
BIN := $(VENV)/bin
export ORT_DISABLE_TELEMETRY := 1
export INPUT OUTPUT

.PHONY: demo teach venv workspace test lint bench

demo: $(VENV)/.base
	$(BIN)/fuses demo $${INPUT:+"$$INPUT"}

# The synthetic drive is never added to a project, and each input has a folder of its own.
teach: $(VENV)/.teach
	@name=$$(basename -- "$${INPUT:-synthetic}"); output=$${OUTPUT:-taught/$${name%.*}}; \
	test -n "$$INPUT" || test -f "$$output/teaching/journal.jsonl" || INPUT=synthetic; \
	$(BIN)/fuses teach $${INPUT:+"$$INPUT"} --output "$$output" $(ARGS)

venv: $(VENV)/.teach

workspace:
	@$(PYTHON) tools/workspace.py $(ARGS)

# The kernels come first, or each worker would compile them. Many tests wait for ROS processes, so
# four workers keep two cores busy. Each such process would also compile our Python again, if it
# might not write bytecode.
test: export PYTHONDONTWRITEBYTECODE =
test: $(VENV)/.test
	$(BIN)/fuses compile
	$(BIN)/python -m pytest --numprocesses $(WORKERS) --dist worksteal $(ARGS)

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(VENV)/.bench
	$(BIN)/python -m benchmarks $(ARGS)

# A sourced ROS is used as it is. Without one, ROS comes from wheels where they exist.
$(VENV)/.base: setup.py requirements.txt
ifdef ROS_DISTRO
	$(PYTHON) tools/system_venv.py $(VENV)
	$(BIN)/python -m pip install --quiet --no-deps --editable .
else
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	$(BIN)/python -m pip install --quiet --editable '.[ros]' \
		|| echo "There are no ROS 2 wheels for this machine; going on without ROS."
endif
	touch $@

$(VENV)/.teach $(VENV)/.test $(VENV)/.lint $(VENV)/.bench: $(VENV)/.%: $(VENV)/.base
ifdef ROS_DISTRO
	$(PYTHON) tools/system_venv.py $(VENV) $*
else
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	$(if $(filter test bench,$*),-$(BIN)/python tools/tf2_msgs_wheel.py)
endif
	touch $@
