# Every target first brings $(VENV) up to date, so Python, pip and make are all that is needed.

PYTHON ?= python3
VENV ?= .venv
PYTEST_ARGS ?=

SET_UP = @"$(PYTHON)" tools/environment.py "$(VENV)"
BIN = $(VENV)/bin
# Tests and benchmarks start programs by name.
WITH_PATH = PATH="$$(cd "$(BIN)" && pwd):$$PATH"
PYTEST = $(WITH_PATH) OPENBLAS_NUM_THREADS=1 "$(BIN)/python" -m pytest -n 2 -ra \
	--junitxml=build/$@.xml

# What a release wrote stays as it is.
C_FILES = $(shell find firmware tests -name '*.[ch]' -not -path 'tests/release/*' | sort)
CHIP_SOURCES = $(wildcard firmware/core/*.c firmware/rp2040/*.c)
CHIP_FLAGS = --target=armv6m-none-eabi -std=c11 -ffreestanding \
	-isystem build/headers -Ifirmware/core -Ifirmware/rp2040
PAGE = host/ppmlink/linktest/live/page
DENO = DENO_NO_UPDATE_CHECK=1 "$(BIN)/deno"
BENCHMARKS = $(basename $(notdir $(sort $(wildcard benchmarks/[!_]*.py))))

.PHONY: help demo test test-all test-kernel lint lint-python lint-c lint-page firmware hardware docs bench clean
.NOTPARALLEL:

help:
	@echo "make demo      run a link test on an emulated board"
	@echo "make test      run the quick tests"
	@echo "make test-all  also run the long ones, and try each way to install"
	@echo "make test-kernel  have Linux, under QEMU, drive the emulated board's USB"
	@echo "make lint      check the Python, the C and the live page"
	@echo "make firmware  build build/ppmlink.uf2"
	@echo "make hardware  regenerate hardware/, and write SPICE decks and Gerbers to build/hardware"
	@echo "make docs      build the manual as a site in build/site"
	@echo "make bench     print the speed figures"
	@echo "make clean     remove what was built, but keep $(VENV)"

demo:
	$(SET_UP) firmware
	"$(BIN)/ppmlink" demo

test:
	$(SET_UP) test
	$(PYTEST) $(PYTEST_ARGS)

test-all: test
	$(PYTEST) -m "slow or install" $(PYTEST_ARGS)

test-kernel:
	$(SET_UP) test
	$(PYTEST) -n 0 --kernel tests/kernel $(PYTEST_ARGS)

lint: lint-python lint-c lint-page

lint-python:
	$(SET_UP) lint
	"$(BIN)/ruff" check
	"$(BIN)/ruff" format --check
	"$(BIN)/mypy" --strict
	"$(BIN)/lint-imports"

lint-c:
	$(SET_UP) lint
	"$(BIN)/clang-format" --dry-run --Werror $(C_FILES)
	"$(BIN)/python" -m firmware.tools --headers-only --output build/headers
	"$(BIN)/clang-tidy" --quiet $(CHIP_SOURCES) -- $(CHIP_FLAGS)

lint-page:
	$(SET_UP) lint
	$(DENO) lint $(PAGE)
	$(DENO) fmt --check --line-width 100 $(PAGE)

firmware:
	$(SET_UP) firmware
	@mkdir -p build
	"$(BIN)/ppmlink" firmware --output build/ppmlink.uf2

hardware:
	$(SET_UP) hardware
	"$(BIN)/python" -m hardware.generator

docs:
	$(SET_UP) docs
	"$(BIN)/python" -m tools.site

bench:
	$(SET_UP) test
	@status=0; for name in $(BENCHMARKS); do \
		echo "== $$name"; \
		$(WITH_PATH) "$(BIN)/python" -m benchmarks.$$name || status=1; \
	done; exit $$status

clean:
	rm -rf build dist .pio .hypothesis .*_cache
	find benchmarks firmware hardware host tests tools -name __pycache__ -prune -exec rm -rf {} +
