BIN := .venv/bin
READY := .venv/.ready
EXAMPLE ?= wall

# One thread each, since the tests already fill the cores with processes.
export OMP_NUM_THREADS := 1
export OPENBLAS_NUM_THREADS := 1

.PHONY: help setup system demo test lint docs lock examples conformance package container

help:
	@echo "make demo         set up, run an example (EXAMPLE=quench, or any in examples/) and say where its report is"
	@echo "make test         set up and run the tests (ARGS goes to pytest)"
	@echo "make lint         check style, types and the boundaries between packages"
	@echo "make docs         build the manual as a site in build/site; a broken link is an error"
	@echo "make setup        only create .venv"
	@echo "make lock         renew requirements.lock from pyproject.toml (ARGS=--upgrade for newer versions)"
	@echo "make examples     simulate the examples' logs and draw the recipes' pictures again"
	@echo "make conformance  run the conformance kit on every built-in plugin, on two ranks too"
	@echo "make package      install the last commit from a wheel and from git, and run it (needs an index)"
	@echo "make container    build the image of the last commit with buildah, and run it (needs root)"

setup: system $(READY)

# Checked every time, as .venv can outlive the system that it was made on.
system:
	@bash scripts/system-packages.sh

$(READY): requirements.lock pyproject.toml scripts/make-venv.sh | system
	@bash scripts/make-venv.sh
	@touch $@

demo: setup
	$(BIN)/heatinv run examples/$(EXAMPLE)/case.toml -o out/$(EXAMPLE)

test: setup
	@bash scripts/system-packages.sh --browser
	$(BIN)/pytest -n auto --maxprocesses 8 --dist worksteal $(ARGS)

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# From scratch each time, since Sphinx checks the links of only those pages that it reads again.
docs: setup
	rm -rf build/site build/doctrees
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs --doctree-dir build/doctrees . build/site
	@echo "Open build/site/index.html"

# Needs uv alone, so that it can mend a lock that no longer installs. The installer and the builder are pinned too.
lock:
	@test -x $(BIN)/uv || bash scripts/make-venv.sh --uv-only
	printf '%s\n' uv hatchling editables | $(BIN)/uv pip compile pyproject.toml - --all-extras --quiet \
		--python-version 3.12 --no-header --no-annotate --output-file requirements.lock $(ARGS)

examples: setup
	$(BIN)/python -m examples.make_logs
	$(BIN)/python -m examples.make_material_logs
	$(BIN)/python -m examples.make_film
	$(BIN)/python -m examples.make_flash
	$(BIN)/python -m examples.draw

conformance: setup
	$(BIN)/python -m heatinv.testing $$(sed -n '/^external/d; s/ = "heatinv_.*//p' pyproject.toml)

package: setup
	bash scripts/check-package.sh

container:
	bash containers/build.sh
	bash containers/check.sh
