#!/usr/bin/env bash
# Set up .venv and run the tests. Arguments go to pytest.
set -euo pipefail
source "$(dirname "$0")/environment.sh"
install ".[dev]"
# Threads spin while they wait, so each of the two workers gets one.
OMP_NUM_THREADS=1 python -m pytest -n 2 --dist worksteal "$@"
