BIN := .venv/bin
READY := .venv/.ready

.PHONY: demo setup test test-slow lint bench image

demo: $(READY) ## Solve the paper's invading wave, and draw it
	$(BIN)/freefront run examples/invading.toml --out out/demo --overwrite

setup: $(READY) ## Only make .venv; PYTHON=... chooses the interpreter

test: $(READY)
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal $(ARGS)

test-slow: $(READY) ## The long checks that `make test` leaves out
	$(BIN)/pytest -n 2 -m slow $(ARGS)

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	scripts/typecheck.sh

bench: $(READY)
	$(BIN)/python scripts/bench.py $(ARGS)

image: ## Build the container image, and test it
	scripts/test_image.sh

$(READY): pyproject.toml constraints.txt
	scripts/setup.sh
	touch $@
