# Sourced by demo.sh and test.sh: make .venv if it is missing or out of date, and activate it.
# PYTHON chooses the interpreter, which must be 3.11 or newer.
cd "$(dirname "${BASH_SOURCE[0]}")/.."

install() {
    local stamp
    stamp="$(echo "$1" | cat - setup.cfg constraints.txt | cksum)"
    [ -x .venv/bin/python ] || "${PYTHON:-python3}" -m venv .venv
    source .venv/bin/activate
    if ! grep -qsx "$stamp" .venv/installed; then
        echo "Installing into .venv ..." >&2
        python -m pip install --quiet --constraint constraints.txt --editable "$1"
        echo "$stamp" >>.venv/installed
    fi
}
