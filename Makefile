# `make test` and `make lint` install what they need, so either works on a new Debian machine.

PYTHON ?= python3
VENV ?= .venv

# The plugin headers, libgmp-dev and g++ are for judges/toolchain/oracle.py, which asks GCC's own simplifier.
DEBIAN_PACKAGES = gcc-m68k-linux-gnu g++-m68k-linux-gnu libc6-dev-m68k-cross gcc-12-source gcc-12-plugin-dev-m68k-linux-gnu \
	libgmp-dev g++ xz-utils git qemu-user csmith libcsmith-dev libqoi-dev libstb-dev chromium firefox-esr \
	ccache wine wine64 binutils-mingw-w64-x86-64
BENCH_PACKAGES = cmake distcc flex libmpfr-dev libmpc-dev zlib1g-dev libgsm-tools lua5.1 sgt-puzzles
AS_ROOT = $(if $(filter 0,$(shell id -u)),,sudo)

.PHONY: test lint bench bench-tools system-packages

test: system-packages $(VENV)/installed
	$(VENV)/bin/pytest -n 2 --dist worksteal

lint: $(VENV)/installed
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy
	$(VENV)/bin/lint-imports

bench: bench-tools $(VENV)/installed
	$(VENV)/bin/python -m bench programs --level O2 --jobs 2

bench-tools:
	$(MAKE) system-packages DEBIAN_PACKAGES='$(DEBIAN_PACKAGES) $(BENCH_PACKAGES)'
	bench/build-tools "$${XDG_CACHE_HOME:-$$HOME/.cache}/rtl-egraph-bench"

# Debian's own Python cannot make a virtual environment until python3-venv is installed.
system-packages:
	@missing=$$(for package in $(DEBIAN_PACKAGES); do \
		dpkg-query -W -f '$${Status}' $$package 2>/dev/null | grep -q 'ok installed' || echo $$package; \
	done; $(PYTHON) -c 'import ensurepip' 2>/dev/null || echo python3-venv python3-dev); \
	if [ -n "$$missing" ]; then \
		$(AS_ROOT) apt-get update && \
		$(AS_ROOT) env DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends $$missing; \
	fi

$(VENV)/installed: pyproject.toml | system-packages
	$(PYTHON) -m venv $(VENV)
	$(VENV)/bin/pip install --quiet --editable '.[dev]'
	touch $@
