PYTHON ?= python3
BIN := .venv/bin

# For `make paper` and `make model`: DATA is a folder of CT slices; NETWORK=paper takes the paper's network and schedule.
DATA ?=
OUT ?= outputs/paper
NETWORK ?= small
export DATA OUT

.PHONY: setup demo test test-slow test-slurm test-gpu lint docs bench bench-gpu paper model figures

setup: .venv/installed

.venv/installed: pyproject.toml requirements.lock
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint requirements.lock --editable '.[dev]'
	touch $@

demo: setup
	$(BIN)/python -m projnet.cli.demo

test: setup
	OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses 2 --dist worksteal

test-slow: setup
	OMP_NUM_THREADS=1 $(BIN)/pytest -m slow

# Starts a Slurm of its own on loopback. Needs Debian 12's apt-get, and mostly waits for time limits.
test-slurm: setup .venv/slurm/unpacked
	OMP_NUM_THREADS=1 PROJNET_SLURM=.venv/slurm $(BIN)/pytest -m slow tests/slurm

.venv/slurm/unpacked: tests/slurm/unpack.sh
	tests/slurm/unpack.sh .venv/slurm

test-gpu: setup
	@$(BIN)/python -c 'import sys, torch; sys.exit(None if torch.cuda.is_available() else "torch sees no GPU.")'
	$(BIN)/pytest -m gpu --ignore tests/io

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The site, in site/. A broken link, a page missing from mkdocs.yml or a docstring with a wrong argument is an error.
docs: setup
	$(BIN)/mkdocs build --strict

bench: setup
	$(BIN)/pip install --quiet --constraint requirements.lock --editable '.[bench]'
	$(BIN)/python benchmarks/operators.py
	$(BIN)/python benchmarks/pipeline.py $(ARGS)

bench-gpu: setup
	$(BIN)/python benchmarks/gpu.py $(ARGS)

# Every step resumes or is cached, so an interrupted run carries on.
TRAIN = $(BIN)/python train.py "data.root=$$DATA" resume=auto $(ARGS)
paper: setup
	@test -n "$$DATA" || { echo "Name the images: make paper DATA=DIR"; exit 2; }
	$(TRAIN) experiment=$(NETWORK)_x16 "output_dir=$$OUT/models/x16"
	$(TRAIN) experiment=$(NETWORK)_x5 "output_dir=$$OUT/models/x5"
	$(TRAIN) experiment=$(NETWORK)_x16_40db "output_dir=$$OUT/models/x16_40db" "init=$$OUT/models/x16/checkpoints/stage1.ckpt"
	$(TRAIN) experiment=$(NETWORK)_x5_40db "output_dir=$$OUT/models/x5_40db" "init=$$OUT/models/x5/checkpoints/stage1.ckpt"
	$(BIN)/projnet-evaluate "data.root=$$DATA" "models=$$OUT/models" "output_dir=$$OUT/evaluation" \
		preset=paper rpgd.gamma=tuned rpgd.C=tuned \
		$(if $(filter small,$(NETWORK)),rpgd.step=filtered rpgd.max_iterations=20 rpgd.tol=1e-3) $(EVALUATE_ARGS)

# The shipped model, from the folder that benchmarks/wide_data.py lays out.
model: OUT = outputs/model
model: setup
	@test -n "$$DATA" || { echo "Name the images: make model DATA=DIR"; exit 2; }
	$(TRAIN) experiment=model "output_dir=$$OUT"
	$(BIN)/python -c 'import os; from projnet.training import ProjectorModule as M; \
		M.load_from_checkpoint(os.environ["OUT"] + "/checkpoints/last.ckpt").save(os.environ["OUT"] + "/default.ckpt")'

# Every picture and table that depends on the CT weights. See the head of the script for its arguments.
figures: setup
	$(BIN)/python benchmarks/figures.py $(ARGS)
