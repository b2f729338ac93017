# Every target sets up what it needs in its own virtual environment.
PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet
BUILD_TOOLS := scikit-build-core pybind11 cmeel-eigen==3.4.1 cmake ninja
CPP := $(shell find cpp -name '*.cpp' -o -name '*.hpp')
SOURCES := $(CPP) $(shell find python -name '*.py' -o -name '*.pyi' -o -path '*/web/*') CMakeLists.txt pyproject.toml
# Without build isolation the build folder is kept, so a change recompiles only what it touches.
INSTALL := PATH="$(CURDIR)/$(BIN):$$PATH" $(PIP) --no-build-isolation
WERROR ?= OFF
THREADED := (thread or solve_many or large_plain_file or thousands_of_targets or large_streams) and not fork

.PHONY: front-page bench-logs bench-radar bench-profiles bench-rates demo test test-lowest lint tidy bench quality sanitize sanitize-threads install-check clean

demo: $(VENV)/.installed
	$(BIN)/fatrack demo

test: $(VENV)/.extra-test
	$(BIN)/pytest -n auto --dist loadfile

# The same compiled package, under the lowest version of each requirement. TESTS picks some tests.
test-lowest: $(VENV)/.installed build/lowest/.installed
	rm -rf build/wheel
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/python -m pip wheel --quiet --no-build-isolation --no-deps \
	  -w build/wheel -Cbuild-dir=build/release -Ccmake.define.FATRACK_WERROR=$(WERROR) .
	build/lowest/bin/pip install --quiet --no-deps --force-reinstall build/wheel/*.whl
	build/lowest/bin/pytest -n auto --dist loadfile $(TESTS)

bench: $(VENV)/.extra-bench $(VENV)/peers
	$(BIN)/python bench/speed.py $(ONLY)

bench-logs: $(VENV)/.extra-bench
	$(BIN)/python bench/logs.py

bench-radar: $(VENV)/.extra-bench
	$(BIN)/python bench/radar.py $(ONLY)

bench-profiles: $(VENV)/.extra-bench
	$(BIN)/python bench/profiles.py $(ONLY)

bench-rates: $(VENV)/.extra-bench
	$(BIN)/python bench/rates.py $(ONLY)

front-page: $(VENV)/.extra-bench
	$(BIN)/python bench/front_page.py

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

# ThreadSanitizer cannot follow a fork, and older releases
# of it fail where addresses are randomised widely.
sanitize-threads: $(VENV)/.extra-test
	$(INSTALL) --no-deps --upgrade --target build/threads/site -Cbuild-dir=build/threads/cmake \
	  -Ccmake.define.FATRACK_SANITIZE_THREADS=ON -Ccmake.define.FATRACK_AVX2=OFF -Cinstall.strip=false .
	$$(setarch -R true 2>/dev/null && echo setarch -R) env PYTHONPATH="$(CURDIR)/build/threads/site" \
	  FATRACK_SANITIZED=1 TSAN_OPTIONS=halt_on_error=1 \
	  LD_PRELOAD="$$($(CXX) -print-file-name=libtsan.so)" \
	  $(BIN)/python -m pytest --capture=sys -k "$(THREADED)"

install-check:
	PYTHON="$(PYTHON)" bash tools/install_check.sh

clean:
	rm -rf $(VENV) build dist

# btrack needs an older pydantic than typer does, and from 0.7 on a newer libstdc++.
$(VENV)/peers: | $(VENV)/.tools
	$(PIP) --no-deps --target $@ btrack==0.6.5 "pydantic<2"

$(VENV)/.tools:
	$(PYTHON) -m venv $(VENV)
	$(PIP) --upgrade pip
	$(PIP) $(BUILD_TOOLS)
	touch $@

build/lowest/.installed: pyproject.toml tools/lowest.py
	$(PYTHON) -m venv --clear build/lowest
	build/lowest/bin/pip install --quiet $$($(PYTHON) tools/lowest.py)
	touch $@

$(VENV)/.installed: $(VENV)/.tools $(SOURCES)
	@echo "Building fatrack. The first time takes a few minutes."
	$(INSTALL) -Cbuild-dir=build/release -Ccmake.define.FATRACK_WERROR=$(WERROR) .
	touch $@

$(VENV)/.extra-%: pyproject.toml | $(VENV)/.installed
	$(INSTALL) -Cbuild-dir=build/release ".[$*]"
	touch $@
