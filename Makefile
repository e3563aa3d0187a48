PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready

.PHONY: run test test-slow test-all lint docs figures benchmark setup pins

run: $(READY)
	$(BIN)/bsm run experiment=reliability

test: $(READY)
	$(BIN)/pytest -n 2 --dist worksteal -m "not slow and not exhaustive"

# Many of these wait for a server or a queue, so three workers keep two cores busy.
test-slow: $(READY)
	$(BIN)/pytest -n 3 --dist loadfile -m "slow and not exhaustive" --durations 10

test-all: $(READY)
	$(BIN)/pytest -n 2 --dist worksteal

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Any warning, such as a broken link or anchor, fails the build. The README is the front page.
docs: $(READY)
	rm -rf outputs/docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs . outputs/docs
	cp outputs/docs/README.html outputs/docs/index.html
	@echo "Open outputs/docs/index.html"

figures: $(READY)
	$(BIN)/dvc repro --quiet

benchmark: $(READY)
	$(BIN)/python tests/benchmark/run.py
	$(BIN)/python tests/benchmark/scale.py

setup: $(READY)

# Bytecode is compiled here because some machines never write it, which triples import times.
# The kernels are compiled here once, and not by every worker of the first run.
$(READY): pyproject.toml requirements.txt
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check uv
	$(BIN)/uv pip install --quiet --python $(BIN)/python --compile-bytecode -r requirements.txt -e .
	$(BIN)/python -m compileall -q bsm_core pipeline
	$(BIN)/python -c 'from bsm_core import *; [estimate(Scenario().replace({"protocol": name}), \
		Sampling(trials=64)) for name in ("blind", "guided")]'
	touch $@

pins: $(READY)
	$(BIN)/uv pip compile --quiet --universal --python-version 3.11 --all-extras \
		--no-header --no-annotate pyproject.toml -o requirements.txt
