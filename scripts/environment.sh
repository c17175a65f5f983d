# Sourced by demo.sh and test.sh: make .venv if it is missing or out of date, and activate it.
#   PYTHON           the interpreter, 3.11 or newer; if it has a suitable torch, that one is used
#   TORCH_INDEX_URL  the package index to take torch from instead, such as PyTorch's for CPU builds
cd "$(dirname "${BASH_SOURCE[0]}")/.."

stop() {
    printf '%s\n' "$@" >&2
    exit 1
}

check_python() {
    command -v "$1" >/dev/null || stop "There is no $1. $2"
    "$1" -c 'import sys; sys.exit(sys.version_info < (3, 11))' ||
        stop "Python 3.11 or newer is needed, but $1 is $("$1" --version 2>&1). $2"
}

make_venv() {
    if [ -f .venv/bin/activate ]; then
        check_python .venv/bin/python "Remove .venv, and run this again."
    else
        check_python "$1" "Set PYTHON to an interpreter of 3.11 or newer."
        "$1" -m venv .venv
    fi
}

pip_install() {
    .venv/bin/python -m pip install --quiet "$@"
}

# Give .venv a torch, without ever choosing a CUDA build on the user's behalf.
provide_torch() {
    local pinned
    pinned="$(grep '^torch==' constraints.txt)"
    if [ -n "${TORCH_INDEX_URL:-}" ]; then
        pip_install --index-url "$TORCH_INDEX_URL" "$pinned"
    elif "$1" scripts/find_torch.py --lend-to .venv >/dev/null; then
        echo "Using the torch that $1 already has." >&2
    elif [ "$(uname -s)" != Linux ]; then
        pip_install "$pinned"
    # Only a CPU build has this label, so pip downloads nothing if it knows of none.
    elif ! pip_install "$pinned+cpu"; then
        stop "" \
            "pip could not install a CPU build of torch. The default build for Linux brings several GB" \
            "of CUDA, which this package does not use. Run this again with one of these variables:" \
            "  TORCH_INDEX_URL=URL  the --index-url that https://pytorch.org/get-started/locally/" \
            "                       shows for the compute platform CPU" \
            "  PYTHON=PATH          an interpreter that already has torch (remove .venv first)"
    fi
}

install() {
    local python="${PYTHON:-python3}" stamp torch
    make_venv "$python"
    stamp="$(echo "$1" | cat - setup.cfg constraints.txt | cksum)"
    if ! grep -qsx "$stamp" .venv/installed; then
        echo "Installing into .venv ..." >&2
        if ! torch="$(.venv/bin/python scripts/find_torch.py)"; then
            provide_torch "$python"
            torch="$(.venv/bin/python scripts/find_torch.py)"
        fi
        # Pinning the torch that is there keeps pip from replacing it.
        sed "s/^torch==.*/torch==$torch/" constraints.txt >.venv/constraints.txt
        pip_install --constraint .venv/constraints.txt --editable "$1"
        echo "$stamp" >>.venv/installed
    fi
    source .venv/bin/activate
    # pip compiles nothing of an editable install. Under PYTHONDONTWRITEBYTECODE, which many
    # containers set, every command would then spend a second on it.
    python -m compileall -q torch_ellipsoids
}
