VENV := .venv
BIN := $(VENV)/bin
READY := $(VENV)/.ready
QUICK := tests/unit tests/verification/test_interval_reference.py tests/workflow/test_results.py
export VENV

.PHONY: demo setup test test-quick test-slow test-wheel lint bench image

demo: $(READY) ## Solve the paper's invading wave, and draw it
	$(BIN)/freefront run examples/invading.toml --out out/demo --overwrite

setup: ## Only make .venv; STACK=wheel takes DOLFINx from a wheel, and not from conda-forge
	scripts/setup.sh

test: $(READY)
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal $(ARGS)

test-quick: $(READY) ## The unit tests and the reference runs, in about two minutes
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal $(QUICK) $(ARGS)

test-slow: $(READY) ## The long checks that `make test` leaves out
	$(BIN)/pytest -n 2 -m slow $(ARGS)

test-wheel: ## A short test on the wheel of DOLFINx, with each dependency at its oldest version
	scripts/test_wheel.sh $(ARGS)

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	scripts/typecheck.sh

bench: $(READY)
	$(BIN)/python scripts/bench.py $(ARGS)

image: ## Build the container image, and test it
	scripts/test_image.sh

$(READY): pyproject.toml constraints.txt environment.yml
	scripts/setup.sh
