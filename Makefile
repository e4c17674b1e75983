PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable
QUICK := runs/quick
OFFLINE ?= .venv-d3rlpy
NEWEST ?= python3.14
OLDEST ?= python3.11
PYTEST := pytest --numprocesses auto --maxprocesses 4 --dist worksteal
# The `dev` extra, without the linters and without all that needs torch.
EXTRAS := pettingzoo,excel,hdf5,minari,dask
TOOLS := cvxpy hatchling jax moviepy pytest pytest-xdist
NO_TORCH := $(addprefix --without=,torch stable_baselines3 sb3_contrib supersuit tensorboard)

.PHONY: compare test test-newest test-oldest verify bench docs site policies curves offline

compare: $(VENV)/.train
	$(BIN)/macenv train ppo --steps 600000 --set checkpoints=5 --out $(QUICK)/ppo --overwrite
	$(BIN)/macenv train sac --steps 60000 --set checkpoints=5 --out $(QUICK)/sac --overwrite
	$(BIN)/macenv compare --with-defaults --agent ppo-quick=$(QUICK)/ppo --agent sac-quick=$(QUICK)/sac

test: $(VENV)/.dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/$(PYTEST) $(ARGS)

test-newest:
	$(NEWEST) -m venv --clear .venv-newest
	.venv-newest/bin/python -m pip install --quiet --editable ".[$(EXTRAS)]" $(TOOLS)
	.venv-newest/bin/$(PYTEST) $(NO_TORCH) $(ARGS)

# Old libraries use what their own, newer dependencies deprecate, so that is no error here.
# The old numba gets a cache of its own, or it would overwrite that of `make test`.
test-oldest:
	$(OLDEST) -m venv --clear .venv-oldest
	.venv-oldest/bin/python scripts/lower_bounds.py > .venv-oldest/bounds.txt
	.venv-oldest/bin/python -m pip install --quiet --constraint .venv-oldest/bounds.txt --editable ".[train,$(EXTRAS)]" $(TOOLS) sb3-contrib supersuit
	NUMBA_CACHE_DIR="$(CURDIR)/.venv-oldest/numba" .venv-oldest/bin/$(PYTEST) -W ignore::DeprecationWarning $(ARGS)

verify: $(VENV)/.dev $(VENV)/.docs
	$(BIN)/$(PYTEST) -m slow -rP $(ARGS)

bench: $(VENV)/.dev
	$(BIN)/python -m scripts.bench $(ARGS)

docs: $(VENV)/.train $(VENV)/.docs
	$(BIN)/macenv paper --out docs/paper
	$(BIN)/macenv suite --out docs/leaderboard.md --out docs/leaderboard.png
	$(BIN)/macenv suite --suite hard --out docs/leaderboard-hard.md --out docs/leaderboard-hard.png
	$(BIN)/macenv curves --out docs/leaderboard-curves.md --out docs/curves.png
	$(BIN)/macenv suite --team --suite hard --out docs/leaderboard-team.md
	$(BIN)/macenv curves --team --out docs/leaderboard-team-curves.md
	$(BIN)/python scripts/docs_assets.py
	$(BIN)/python scripts/team_picture.py
	$(BIN)/macenv policy --out docs/policy.png

site: $(VENV)/.docs
	$(BIN)/python -m sphinx -q --fail-on-warning --fresh-env docs build/site

policies: $(VENV)/.train
	$(BIN)/python scripts/retrain.py

curves: $(VENV)/.train
	$(BIN)/python scripts/reference_curves.py

offline: $(OFFLINE)/.installed
	$(OFFLINE)/bin/python examples/offline.py $(ARGS)

# d3rlpy pins an older Gymnasium than macenv needs, but runs on ours. So macenv goes in after it.
$(OFFLINE)/.installed: pyproject.toml constraints.txt constraints-d3rlpy.txt | $(OFFLINE)/bin/python
	$(OFFLINE)/bin/python -m pip install --quiet --no-warn-conflicts --constraint constraints-d3rlpy.txt d3rlpy
	$(OFFLINE)/bin/python -m pip install --quiet --no-warn-conflicts --constraint constraints.txt --editable ".[minari]"
	@touch $@

$(BIN)/python $(OFFLINE)/bin/python:
	@$(PYTHON) -c 'import sys; sys.exit("macenv needs Python 3.11+; try make PYTHON=python3.11" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv $(@:/bin/python=)

$(VENV)/.%: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) ".[$*]"
	@touch $@
