PYTHON ?= python3
BIN := $(CURDIR)/.venv/bin
export PATH := $(BIN):$(PATH)

CHAPTERS := $(shell grep -rl --include='*.md' '^kernelspec:' book)

.PHONY: book test lint bench clean

# Built from scratch: the notebook cache cannot see a change in the package, and an incremental
# build forgets a failed cell.
book: .venv/book.stamp
	rm -rf _build
	$(BIN)/jupyter-book build . --warningiserror --keep-going
	@echo "Open _build/html/index.html"

test: .venv/dev.stamp
	$(BIN)/pytest -n auto --maxprocesses 4
	rm -rf build/chapters && mkdir -p build/chapters
	$(foreach chapter,$(CHAPTERS),$(BIN)/jupytext --quiet --to ipynb --output build/chapters/$(subst /,-,$(chapter:.md=.ipynb)) $(chapter) &&) true
	$(BIN)/pytest --nbval-lax --nbval-current-env -n auto --maxprocesses 4 --dist loadscope build/chapters

lint: .venv/dev.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/bench.stamp
	$(BIN)/python -m benchmarks

clean:
	rm -rf _build build

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/%.stamp: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[book,$*]'
	touch $@
