PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# The first of these that runs here.
NEWEST_PYTHON ?= $(firstword $(foreach name,python3.14 python3.13,$(shell $(name) -c '' 2>/dev/null && echo $(name))))
LOWEST_NUMBA := $(shell sed -n 's/.*"numba>=\([0-9.]*\)".*/\1/p' pyproject.toml)
PIP := $(BIN)/python -m pip install --quiet -c constraints.txt
# A network namespace with nothing but loopback, so that Ray cannot reach past this machine.
ISOLATED := RAY_USAGE_STATS_ENABLED=0 unshare --net --map-root-user \
	sh -c 'ip link set lo up && exec "$$@"' --

.PHONY: train test test-slow lint docs test-wheel test-bounds test-ray test-rllib benchmark results pictures
.PHONY: outputs notebooks references entries recipes worst leaderboard test-numba-lowest test-numba-newest test-python-newest

train: $(VENV)/installed
	$(BIN)/python train.py $(or $(ARGS),--route expected)

test: $(VENV)/installed-dev
	$(BIN)/python -m tests.warm_up
	$(BIN)/python -m pytest -n 2 --dist worksteal -m 'not slow and not ray' $(ARGS)

test-slow: $(VENV)/installed-dev
	$(BIN)/python -m tests.warm_up all
	$(BIN)/python -m pytest -n 2 --dist worksteal -m 'slow and not ray' $(ARGS)

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	@! grep -rnE --include='*.py' '\.(simulation|world)\b' agents policies examples benchmarks \
		|| { echo "these lines reach into an env's internals"; exit 1; }

# The site offers the wheel, so that it is all that a reader needs.
docs: $(VENV)/installed-dev
	$(BIN)/python -m build --quiet
	$(BIN)/mkdocs build --strict

# Numba's bounds checks turn a stray index into an error. Such kernels are cached apart.
test-bounds: $(VENV)/installed-dev
	NUMBA_BOUNDSCHECK=1 $(BIN)/python -m pytest $(ARGS) tests/policies/test_bad_histories.py \
		tests/probe_env/test_bad_input.py tests/agents/test_contexts.py::test_no_observation_crashes_an_agent

# Another Numba goes in a folder that is searched first, with the NumPy and llvmlite that it needs.
test-numba-lowest: NUMBA = numba==$(LOWEST_NUMBA)
test-numba-newest: NUMBA = numba
test-numba-lowest test-numba-newest: test-numba-%: $(VENV)/installed-dev
	rm -rf .venv-numba-$*
	$(BIN)/python -m pip install --quiet --target .venv-numba-$* "$(NUMBA)"
	PYTHONPATH=$(CURDIR)/.venv-numba-$*:$(CURDIR) $(BIN)/python -c "import numba; print('Numba', numba.__version__)"
	PYTHONPATH=$(CURDIR)/.venv-numba-$*:$(CURDIR) $(BIN)/python -m pytest tests/probe_env $(ARGS)

test-python-newest:
	@test -n "$(NEWEST_PYTHON)" || { echo "found no python3.14 or python3.13; set NEWEST_PYTHON"; exit 1; }
	$(MAKE) test test-slow VENV=.venv-newest PYTHON=$(NEWEST_PYTHON)

test-wheel: $(VENV)/installed-dev
	bash .ci/check-install wheel

test-ray: $(VENV)/installed-dev $(VENV)/installed-ray
	$(ISOLATED) $(BIN)/python -m pytest -m ray tests/agents/test_ray.py $(ARGS)

# RLlib pins Gymnasium 1.2, so its environment also runs the env tests on that release.
test-rllib: $(VENV)/installed-dev .venv-rllib/installed
	.venv-rllib/bin/python -m pytest $(addprefix tests/probe_env/test_,envs.py vector_env.py rules.py rendering.py) \
		$(addprefix tests/probe_env/test_,standing_in.py bad_input.py golden.py)
	RLLIB_PYTHON=$(CURDIR)/.venv-rllib/bin/python \
		$(ISOLATED) $(BIN)/python -m pytest -m ray -k rllib tests/agents/test_ray.py

benchmark: $(VENV)/installed
	$(BIN)/python -m benchmarks $(ARGS)

results: $(VENV)/installed
	$(BIN)/python -m benchmarks.results $(ARGS)

references: $(VENV)/installed
	$(BIN)/python -m benchmarks.references $(ARGS)

entries: $(VENV)/installed
	$(BIN)/python -m benchmarks.entries $(ARGS)

recipes: $(VENV)/installed
	$(BIN)/python -m benchmarks.recipes $(ARGS)

worst: $(VENV)/installed
	$(BIN)/python -m benchmarks.worst $(ARGS)

leaderboard: $(VENV)/installed
	$(BIN)/python -m benchmarks.leaderboard

pictures: $(VENV)/installed
	$(BIN)/python -m benchmarks.pictures

outputs: $(VENV)/installed-dev
	$(BIN)/python -m tests.manual $(ARGS)

notebooks: $(VENV)/installed-dev
	$(BIN)/python -m tests.warm_up all
	$(BIN)/jupyter-execute --inplace notebooks/*.ipynb

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(PIP) -e .
	touch $@

$(VENV)/installed-%: pyproject.toml constraints.txt | $(BIN)/python
	$(PIP) -e ".[$*]"
	touch $@ $(VENV)/installed

.venv-rllib/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv-rllib
	.venv-rllib/bin/python -m pip install --quiet $$(grep '^torch==' constraints.txt) \
		-e ".[human]" "ray[rllib]" pytest
	touch $@
