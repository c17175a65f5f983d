#!/usr/bin/env bash
# Set up .venv, generate a scan of particle chains, and reduce it to a cell in demo/.
set -euo pipefail
source "$(dirname "$0")/environment.sh"
install .
torch-ellipsoids demo "$@"
