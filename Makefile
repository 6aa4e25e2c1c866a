# Each target sets up what it needs in .venv, and repeats that only when its sources have changed.

VENV := .venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check
LAZYMHP := $(BIN)/lazymhp
PYTEST := $(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist worksteal
# Those that lean most on other libraries.
LIBRARY_TESTS := tests/data tests/files tests/formats tests/analysis/test_export.py tests/analysis/test_report.py \
	tests/scoring/test_stability.py tests/cluster/test_local_workers.py
# Those that reach every kernel.
KERNEL_TESTS := tests/kernels tests/scoring tests/terms tests/evidence/test_link_evidence.py \
	$(addprefix tests/analysis/test_,attribute.py first_arrivals.py forecast.py predict.py ranking_and_fit.py simulate.py) \
	$(addprefix tests/training/test_,em.py gradients.py pace.py solvers.py) tests/data/test_tables.py tests/data/test_filters.py
SANITIZED := $(CURDIR)/build/sanitized
KERNELS := $(shell find lazymhp/kernels -name '*.pyx' -o -name '*.px[di]' -o -name '*.h')

NEW_ENOUGH := -c 'import sys; sys.exit(sys.version_info < (3, 11))'
PYTHON ?= $(shell for name in python3 python3.14 python3.13 python3.12 python3.11; do \
	$$name $(NEW_ENOUGH) 2>/dev/null && { echo $$name; exit; }; done; echo python3)

QUOTED_DATA = '$(subst ','\'',$(DATA))'
DATA_FLAG = $(if $(DATA),--data $(QUOTED_DATA))
step = @printf '\n\043 %s\n' '$(1)'
stop = { printf '%s\n' $(1) >&2; exit 1; }

.PHONY: help install demo test test-oldest test-oldest-quick test-sanitized test-tick lint bench accuracy paper clean
.NOTPARALLEL:

help:
	@echo 'make demo               simulate events, then train, score, export and report, in demo/'
	@echo 'make demo DATA=my.tsv   the same on your file; FLAGS="..." goes to `lazymhp preprocess`'
	@echo 'make install            only build $(LAZYMHP)'
	@echo 'make test               run the tests; FLAGS="..." goes to pytest'
	@echo 'make test-oldest        the same on the oldest versions that pyproject.toml allows'
	@echo 'make test-oldest-quick  a part of that, without a second build'
	@echo "make test-sanitized     run the kernels' tests under AddressSanitizer; needs GCC on Linux"
	@echo 'make test-tick          compare the likelihood with that of tick'
	@echo 'make lint               check style, types and imports'
	@echo 'make bench              measure speed and memory; PARTS="speed peers" picks, DATA=FOLDER adds real data'
	@echo 'make accuracy           check links, gains, forecasts and intervals where the truth is known; DATA likewise'
	@echo "make paper              repeat the paper's experiments; PARTS and DATA likewise"
	@echo 'make clean              remove all that these made'

install: $(VENV)/built

demo: install
	@mkdir -p demo
ifeq ($(DATA),)
	$(call step,Make up a raw file: who acted when and in which sequence.)
	$(LAZYMHP) simulate -o demo/raw.tsv
	head -n 4 demo/raw.tsv
endif
	$(call step,Turn the raw file into an event table.)
	$(LAZYMHP) preprocess $(if $(DATA),$(QUOTED_DATA),demo/raw.tsv) -o demo/events.parquet $(FLAGS)
	$(call step,Hold out a fifth of the sequences.)
	$(LAZYMHP) split demo/events.parquet --train demo/train.parquet --test demo/test.parquet
	$(call step,Fit a model with the terms that the events call for.)
	$(LAZYMHP) train demo/train.parquet --terms auto -o demo/model.parquet
	$(call step,Score it on the sequences that it has not seen.)
	$(LAZYMHP) evaluate demo/model.parquet demo/test.parquet
	$(call step,List the strongest influences.)
	$(LAZYMHP) influence demo/model.parquet --top 5
	$(call step,Export the vectors of each entity.)
	$(LAZYMHP) export-embeddings demo/model.parquet -o demo/embeddings.tsv
	$(call step,Write the findings as a page to open in a browser.)
	$(LAZYMHP) report demo/model.parquet demo/test.parquet -o demo/report.html

test: install $(VENV)/needs-test
	$(PYTEST) $(FLAGS)

test-oldest: $(VENV)/oldest.txt
	PIP_CONSTRAINT='$(CURDIR)/$<' PIP_BUILD_CONSTRAINT='$(CURDIR)/$<' $(MAKE) test VENV=.venv-oldest

test-oldest-quick: install $(VENV)/needs-test $(VENV)/oldest
	PYTHONPATH='$(CURDIR)/$(VENV)/oldest' $(PYTEST) $(LIBRARY_TESTS) $(FLAGS)

# Python is not built with the sanitizer, so that is loaded first, and with C++'s library for Arrow's exceptions.
test-sanitized: $(VENV)/can-compile $(VENV)/needs-run $(VENV)/needs-test
	@echo 'Compiling the kernels with AddressSanitizer, which takes a few minutes'
	@rm -rf '$(SANITIZED)' build/lib.*
	@LAZYMHP_SANITIZE=1 $(PIP) --no-deps --target '$(SANITIZED)' .
	LD_PRELOAD="$$($(CC) -print-file-name=libasan.so) libstdc++.so.6" ASAN_OPTIONS=detect_leaks=0 \
		PYTHONMALLOC=malloc PYTHONPATH='$(SANITIZED)' \
		$(PYTEST) --capture=sys -o pythonpath='$(SANITIZED) . tests' $(KERNEL_TESTS) $(FLAGS)

test-tick: install $(VENV)/needs-test $(VENV)/needs-tick
	$(BIN)/python -m pytest tests/against_tick.py $(FLAGS)

# mypy reads the types of the optional packages too, which come with those for the tests.
lint: $(VENV)/needs-run $(VENV)/needs-test $(VENV)/needs-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PATH="$(CURDIR)/$(BIN):$$PATH" cython-lint $(filter-out %.h,$(KERNELS))
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo

bench: install $(VENV)/needs-bench $(VENV)/needs-dask
	$(BIN)/python -m benchmarks $(PARTS) $(DATA_FLAG) $(FLAGS)

accuracy: install
	$(BIN)/python -m benchmarks.accuracy $(DATA_FLAG) $(FLAGS)
	$(BIN)/python -m benchmarks.placebos $(DATA_FLAG)
	$(BIN)/python -m benchmarks.calibration
	$(BIN)/python -m benchmarks.bootstrap

paper: install $(VENV)/needs-bench
	$(BIN)/python -m benchmarks.paper $(PARTS) $(DATA_FLAG) $(FLAGS)

clean:
	rm -rf $(VENV) .venv-oldest build dist demo results .cache *.egg-info .mypy_cache .pytest_cache .ruff_cache .hypothesis
	find lazymhp cli tests benchmarks \( -name __pycache__ -o -name '*.so' \) -prune -exec rm -rf {} +

$(VENV)/created:
	@$(PYTHON) $(NEW_ENOUGH) 2>/dev/null || $(call stop, \
		'lazymhp needs Python 3.11 or newer. Install it; if it has another name: make PYTHON=/path/to/python')
	@$(PYTHON) -c 'import ensurepip, venv' 2>/dev/null || $(call stop, \
		'$(PYTHON) has no venv module. On Debian and Ubuntu: sudo apt install python3-venv')
	$(PYTHON) -m venv $(VENV)
	@touch $@

# Read from pyproject.toml, since `pip install .[extra]` would compile the kernels again for each extra.
$(VENV)/needs-%: pyproject.toml $(VENV)/created
	@echo 'Installing the packages needed for: $*'
	@$(BIN)/python -c 'import tomllib; project = tomllib.load(open("pyproject.toml", "rb"))["project"]; \
		print(*project["optional-dependencies"].get("$*", project["dependencies"]), sep="\n")' > $@.txt
	@$(PIP) --requirement $@.txt
	@mv $@.txt $@

$(VENV)/oldest.txt: pyproject.toml $(VENV)/created
	@grep -Eo '"[][A-Za-z0-9-]+>=[0-9.]+"' $< | sed -E 's/"|\[.*\]//g; s/>=/==/' | sort -u > $@

# Only the libraries, and a pandas that suits them, to be put in front of those in the venv.
$(VENV)/oldest: $(VENV)/oldest.txt $(VENV)/needs-run $(VENV)/needs-dask
	@echo 'Installing the oldest versions of the libraries'
	@rm -rf $@ $@.new
	@$(PIP) --target $@.new --constraint $< --requirement $(VENV)/needs-run --requirement $(VENV)/needs-dask pandas
	@mv $@.new $@

# tick imports more than it declares, and must not be built from source.
$(VENV)/needs-tick: $(VENV)/created
	@$(PIP) --only-binary=:all: 'tick>=0.8' numpydoc six statsmodels
	@touch $@

$(VENV)/can-compile: $(VENV)/created
	@include=$$($(BIN)/python -c 'import sysconfig; print(sysconfig.get_path("include"))'); \
	echo '#include <Python.h>' | $(CC) -I"$$include" -fsyntax-only -x c - 2>/dev/null || $(call stop, \
		"lazymhp needs a C compiler and Python's header files. Install them and try again:" \
		'  Debian or Ubuntu:  sudo apt install build-essential python3-dev' \
		'  Fedora or RHEL:    sudo dnf install gcc python3-devel' \
		'  macOS:             xcode-select --install')
	@touch $@

$(VENV)/built: $(VENV)/can-compile $(VENV)/needs-run setup.py $(KERNELS)
	@echo 'Compiling the kernels, which takes about a minute'
	@$(PIP) --no-deps --editable .
	@touch $@
