# Every target sets up what it needs in its own virtual environment.
PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet
BUILD_TOOLS := scikit-build-core pybind11 cmeel-eigen==3.4.1 cmake ninja
CPP := $(shell find cpp -name '*.cpp' -o -name '*.hpp')
SOURCES := $(CPP) $(shell find python -name '*.py' -o -name '*.pyi') CMakeLists.txt pyproject.toml
# Without build isolation the build folder is kept, so a change recompiles only what it touches.
INSTALL := PATH="$(CURDIR)/$(BIN):$$PATH" $(PIP) --no-build-isolation
WERROR ?= OFF

.PHONY: demo test lint tidy bench quality sanitize install-check clean

demo: $(VENV)/.installed
	$(BIN)/fatrack demo

test: $(VENV)/.extra-test
	$(BIN)/pytest -n auto --dist loadfile

bench: $(VENV)/.extra-bench
	$(BIN)/python bench/speed.py $(ONLY)

quality: $(VENV)/.extra-bench
	$(BIN)/python bench/quality.py $(ONLY)

lint: $(VENV)/.extra-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/clang-format --dry-run --Werror $(CPP)

tidy: $(VENV)/.extra-lint
	$(BIN)/python tools/tidy.py

sanitize: $(VENV)/.extra-test
	$(INSTALL) --no-deps --upgrade --target build/sanitize/site -Cbuild-dir=build/sanitize/cmake \
	  -Ccmake.define.FATRACK_SANITIZE=ON -Ccmake.define.FATRACK_AVX2=OFF -Cinstall.strip=false .
	PYTHONPATH="$(CURDIR)/build/sanitize/site" FATRACK_SANITIZED=1 \
	  ASAN_OPTIONS=detect_leaks=0:allocator_may_return_null=1 UBSAN_OPTIONS=print_stacktrace=1 \
	  LD_PRELOAD="$$($(CXX) -print-file-name=libasan.so) $$($(CXX) -print-file-name=libstdc++.so)" \
	  $(BIN)/pytest -n auto --dist loadfile --capture=sys

install-check:
	PYTHON="$(PYTHON)" bash tools/install_check.sh

clean:
	rm -rf $(VENV) build dist

$(VENV)/.tools:
	$(PYTHON) -m venv $(VENV)
	$(PIP) --upgrade pip
	$(PIP) $(BUILD_TOOLS)
	touch $@

$(VENV)/.installed: $(VENV)/.tools $(SOURCES)
	@echo "Building fatrack. The first time takes a few minutes."
	$(INSTALL) -Cbuild-dir=build/release -Ccmake.define.FATRACK_WERROR=$(WERROR) .
	touch $@

$(VENV)/.extra-%: pyproject.toml | $(VENV)/.installed
	$(INSTALL) -Cbuild-dir=build/release ".[$*]"
	touch $@
