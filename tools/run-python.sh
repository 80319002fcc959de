#!/bin/sh
# Usage, from the checkout: run-python.sh EXTRAS ARGUMENT...
# Installs the package with those extras beside a DOLFINx 0.11, then runs `python ARGUMENT...`.
# That is an active DOLFINx if there is one, and else the wheels in .venv.
set -eu

extras=$1
shift
venv=$PWD/.venv
PYTHON=${PYTHON:-}

fail() {
    printf '%s\n' "$@" >&2
    exit 1
}

fail_without_dolfinx() {
    fail "$1" \
        "Or activate a DOLFINx 0.11 with real scalars, and run make again:" \
        "    conda create -n fenicsx -c conda-forge fenics-dolfinx=0.11 pip && conda activate fenicsx" \
        "    docker run -it -v \"\$PWD\":/src -w /src dolfinx/dolfinx:v0.11.0" \
        "See docs/install.md."
}

# Candidates are run, not just found: a pyenv shim exists even when its version is not selected.
has_dolfinx() {
    "$1" -c 'import runpy; runpy.run_path("bsquad_basix/_environment.py")["check"]()' \
        >/dev/null 2>&1
}

# The wheels do not load in a free-threaded Python.
suits_wheels() {
    "$1" -c 'import sys; sys.exit(sys.version_info < (3, 12) or "t" in sys.abiflags)' \
        >/dev/null 2>&1
}

candidates() {
    if [ -n "$PYTHON" ]; then
        echo "$PYTHON"
        return
    fi
    printf '%s\n' python3 python python3.13 python3.12 python3.14
    pyenv_root=${PYENV_ROOT:-$(pyenv root 2>/dev/null || echo "${HOME:-}/.pyenv")}
    printf '%s\n' "$pyenv_root"/versions/*/bin/python3 | sort -r
    uv python find '>=3.12' 2>/dev/null || true
}

make_venv() {
    [ "$(uname -sm)" = "Linux x86_64" ] ||
        fail_without_dolfinx "The DOLFINx wheels need Linux on x86-64; this is $(uname -sm)."
    problem="Found no Python 3.12 or newer ${PYTHON:+at }${PYTHON:-on PATH, in pyenv or in uv}.
Install one, for example with 'uv python install 3.13' or 'pyenv install 3.13'."
    while IFS= read -r candidate; do
        suits_wheels "$candidate" </dev/null || continue
        echo "Creating .venv with $candidate"
        "$candidate" -m venv --clear "$venv" </dev/null && return
        command -v uv >/dev/null && uv venv --clear --python "$candidate" "$venv" </dev/null && return
        rm -rf "$venv"
        problem="$candidate cannot make a virtual environment.
Install its venv module: on Debian or Ubuntu, 'apt install python3-venv'."
    done <<END
$(candidates)
END
    if [ -z "$PYTHON" ] && command -v uv >/dev/null; then
        uv venv --python 3.13 "$venv" && return
    fi
    fail_without_dolfinx "$problem"
}

install() {
    echo "Installing bsquad_basix[$extras] into $prefix"
    if "$python" -m pip --version >/dev/null 2>&1; then
        "$python" -m pip install --quiet --disable-pip-version-check --editable ".[$extras]"
    elif command -v uv >/dev/null; then
        uv pip install --python "$python" --editable ".[$extras]"
    else
        fail "$python has no pip. Install it with '$python -m ensurepip'."
    fi
}

python=
for active in "${PYTHON:-python3}" "${PYTHON:-python}"; do
    if [ -z "$python" ] && has_dolfinx "$active"; then
        python=$active
    fi
done
if [ -z "$python" ]; then
    python=$venv/bin/python
    suits_wheels "$python" || make_venv
    extras=wheels,$extras
    PATH=$venv/bin:$PATH
fi

# The record lives in the environment, so that a new one starts without it.
prefix=$("$python" -c 'import sys; print(sys.prefix)')
record=$prefix/.bsquad_basix-installed
state="$PWD $(cksum <pyproject.toml)"
for extra in $(echo "$extras" | tr , ' '); do
    if ! grep -qsxF "$state $extra" "$record"; then
        install || fail "The installation failed: see the message above, and docs/install.md."
        if [ -w "$prefix" ]; then
            kept=$(grep -sF "$state " "$record" || true)
            { echo "$kept"; echo "$extras" | tr , '\n' | while read -r name; do
                echo "$state $name"
            done; } >"$record"
        fi
        break
    fi
done

exec "$python" "$@"
