# Every target installs what it needs. PYTHON=/path/to/python chooses the interpreter.
PYTHON ?=
RUN = PYTHON="$(PYTHON)" sh tools/run-python.sh

.PHONY: demo setup test lint bench figures

demo:
	@$(RUN) demos demos/demo_biharmonic.py

setup:
	@$(RUN) demos,test -c "import sys, bsquad_basix; print('bsquad_basix is ready in', sys.prefix)"

test:
	@$(RUN) demos,test -m pytest -n 2

lint:
	@$(RUN) lint -m ruff check .
	@$(RUN) lint -m ruff format --check .
	@$(RUN) lint -m mypy

bench:
	@$(RUN) demos,bench benchmarks/run.py

figures:
	@$(RUN) demos demos/paper_figures.py
