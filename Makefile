PYTHON ?= python3
CUDA ?= cuda13
# The path may hold spaces, so it is always quoted, and is never a target.
BIN := $(CURDIR)/.venv/bin
export PATH := $(BIN):$(PATH)
# Packages are installed uncompiled, so without a byte-code cache every import would compile them again.
unexport PYTHONDONTWRITEBYTECODE

# Idle BLAS threads spin, and would take the cores from the other test processes.
ONE_THREAD_BLAS := OPENBLAS_NUM_THREADS=1
CHAPTERS := $(shell grep -rl --include='*.md' '^kernelspec:' book)

.PHONY: book lab cluster test test-site test-cuda test-lowest lint bench clean

# Built from scratch: the notebook cache cannot see a change in the package, and an incremental
# build forgets a failed cell.
book: .venv/book.stamp
	rm -rf _build
	$(ONE_THREAD_BLAS) "$(BIN)/jupyter-book" build . --warningiserror --keep-going
	@echo "Open _build/html/index.html"

# With `agg` the chapters lay out their figures, and leave turning them into images to the book.
test: .venv/dev.stamp
	$(ONE_THREAD_BLAS) "$(BIN)/pytest" -n auto --maxprocesses 4
	rm -rf build/chapters && mkdir -p build/chapters
	$(foreach chapter,$(CHAPTERS),cp $(chapter) build/chapters/$(subst /,-,$(chapter)) &&) true
	cp tests/chapter_conftest.py build/chapters/conftest.py
	"$(BIN)/jupytext" --quiet --to ipynb build/chapters/*.md
	MPLBACKEND=agg $(ONE_THREAD_BLAS) "$(BIN)/pytest" --nbval-lax --nbval-current-env -n auto --maxprocesses 4 --dist loadscope build/chapters

# .jupyter opens Markdown as notebooks, for this server alone.
lab: .venv/lab.stamp
	JUPYTER_CONFIG_PATH="$(CURDIR)/.jupyter" "$(BIN)/jupyter-lab" --LabApp.default_url=/lab/tree/book/guide/explore.md $(LAB_OPTIONS)

# For examples/eight-gpus.sbatch. It leaves out the extra `mpi`, whose MPICH would hide the site's own MPI.
cluster: .venv-cluster/stamp

.venv-cluster/stamp: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv-cluster
	.venv-cluster/bin/pip install --quiet --constraint constraints.txt --editable '.[$(CUDA)]' mpi4py cloudpickle
	touch $@

test-site: .venv/site.stamp
	test -f _build/html/index.html || $(MAKE) book
	$(ONE_THREAD_BLAS) "$(BIN)/pytest" -n auto --maxprocesses 2 --confcutdir tests/site tests/site

# The CUDA packages take gigabytes, and once installed xarray imports them, so they get their own environment.
test-cuda: .venv-cuda/stamp
	$(ONE_THREAD_BLAS) .venv-cuda/bin/pytest tests/engine/gpu -rs

.venv-cuda/stamp: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv-cuda
	.venv-cuda/bin/pip install --quiet --no-compile --constraint constraints.txt --editable '.[$(CUDA)]' pytest hypothesis
	touch $@

# A short suite that reaches every dependency, each at the lowest version that pyproject.toml allows.
LOWEST_TESTS := tests/cli/test_commands.py tests/cli/test_lab_commands.py tests/cli/test_recordings.py \
	tests/readers tests/lab/cardiac/test_reading.py tests/results \
	tests/studies/test_saved.py tests/units/test_units.py tests/engine/kernels
test-lowest: .venv-lowest/stamp
	NUMBA_CACHE_DIR="$(CURDIR)/.venv-lowest/numba" $(ONE_THREAD_BLAS) .venv-lowest/bin/pytest -q -p no:cacheprovider --disable-warnings $(LOWEST_TESTS)

.venv-lowest/stamp: pyproject.toml
	$(PYTHON) -m venv --clear .venv-lowest
	sed -n '/^dependencies = /,/^]/s/^ *"\([^;]*\)>=\([^;]*\)",$$/\1==\2/p' pyproject.toml > .venv-lowest/lowest.txt
	.venv-lowest/bin/pip install --quiet --no-compile --requirement .venv-lowest/lowest.txt --editable '.[tdms]' pytest hypothesis odfpy openpyxl
	touch $@

lint: .venv/dev.stamp
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	"$(BIN)/mypy"
	"$(BIN)/lint-imports"

bench: .venv/bench.stamp
	"$(BIN)/python" -m benchmarks

clean:
	rm -rf _build build

.venv/bin/python:
	$(PYTHON) -m venv .venv

.venv/%.stamp: pyproject.toml constraints.txt | .venv/bin/python
	"$(BIN)/python" -m pip install --quiet --no-compile --constraint constraints.txt --editable '.[book,mpi,dask,$*]'
	touch $@
