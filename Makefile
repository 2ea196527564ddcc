# crom itself knows which stages are stale, so these targets redo only what changed.
BIN := .venv/bin
export OMP_NUM_THREADS := 1
export OPENBLAS_NUM_THREADS := 1

.PHONY: demo setup test fuzz lint paper standard bench

demo: setup ## all four stages on a small model; leaves runs/demo/prediction.png
	$(BIN)/crom run configs/demo.yaml

setup: ## system packages, PETSc with MUMPS, Firedrake and crom, in .venv
	@scripts/setup.sh

test: setup
	$(BIN)/pytest --numprocesses 3 --dist loadfile --no-loadscope-reorder

fuzz: setup ## damaged copies of every kind of input file; SEED picks others
	$(BIN)/python -m tests.fuzzing runs/fuzz $(or $(SEED),0) 3000

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

paper standard: setup ## train that model, and predict a 16×16 array
	$(BIN)/crom run configs/$@.yaml

bench: setup ## the table of docs/performance.md; keep the machine otherwise idle
	$(BIN)/python -m benchmarks headline
