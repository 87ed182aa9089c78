PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet -c constraints.txt
# A network namespace with nothing but loopback, so that Ray cannot reach past this machine.
ISOLATED := RAY_USAGE_STATS_ENABLED=0 unshare --net --map-root-user \
	sh -c 'ip link set lo up && exec "$$@"' --

.PHONY: train test lint docs test-wheel test-bounds test-ray test-rllib benchmark results pictures notebooks

train: .venv/installed
	$(BIN)/python train.py $(ARGS)

test: .venv/installed-dev
	$(BIN)/python -m tests.warm_up
	$(BIN)/python -m pytest -n 2 --dist worksteal $(ARGS)

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	@! grep -rnE --include='*.py' '\.(simulation|world)\b' agents policies examples benchmarks \
		|| { echo "these lines reach into an env's internals"; exit 1; }

docs: .venv/installed-dev
	$(BIN)/mkdocs build --strict

# Numba's bounds checks turn a stray index into an error. Such kernels are cached apart.
test-bounds: .venv/installed-dev
	NUMBA_BOUNDSCHECK=1 $(BIN)/python -m pytest $(ARGS) tests/policies/test_bad_histories.py \
		tests/probe_env/test_bad_input.py tests/agents/test_contexts.py::test_no_observation_crashes_an_agent

test-wheel: .venv/installed-dev
	bash .ci/check-install wheel

test-ray: .venv/installed-dev .venv/installed-ray
	$(ISOLATED) $(BIN)/python -m pytest -m ray tests/agents/test_ray.py $(ARGS)

# RLlib pins Gymnasium 1.2, so its environment also runs the env tests on that release.
test-rllib: .venv/installed-dev .venv-rllib/installed
	.venv-rllib/bin/python -m pytest $(addprefix tests/probe_env/test_,envs.py vector_env.py rules.py rendering.py) \
		$(addprefix tests/probe_env/test_,standing_in.py bad_input.py golden.py)
	RLLIB_PYTHON=$(CURDIR)/.venv-rllib/bin/python \
		$(ISOLATED) $(BIN)/python -m pytest -m ray -k rllib tests/agents/test_ray.py

benchmark: .venv/installed
	$(BIN)/python -m benchmarks $(ARGS)

results: .venv/installed
	$(BIN)/python -m benchmarks.results $(ARGS)

pictures: .venv/installed
	$(BIN)/python -m benchmarks.pictures

notebooks: .venv/installed-dev
	$(BIN)/python -m tests.warm_up
	$(BIN)/jupyter-execute --inplace notebooks/*.ipynb

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(PIP) -e .
	touch $@

.venv/installed-%: pyproject.toml constraints.txt | $(BIN)/python
	$(PIP) -e ".[$*]"
	touch $@ .venv/installed

.venv-rllib/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv-rllib
	.venv-rllib/bin/python -m pip install --quiet $$(grep '^torch==' constraints.txt) \
		-e ".[human]" "ray[rllib]" pytest
	touch $@
