#!/usr/bin/env bash
# Runs Windows' own Python under Wine with these arguments, and first sets up whatever is missing.
#   NRSA_WINE    the folder for that Python and for Wine's prefix (build/wine)
#   NRSA_SOURCE  the folder that holds nrsa_cli (this repository)
#   PYTHON       a Python with pip (.venv/bin/python)
set -euo pipefail
repository=$(cd "$(dirname "$0")/../.." && pwd)
home=$(realpath -m "${NRSA_WINE:-$repository/build/wine}")
python=${PYTHON:-$repository/.venv/bin/python}
export WINEPREFIX=$home/prefix WINEDEBUG=-all WINEDLLOVERRIDES='mscoree,mshtml,winedbg.exe=' LC_ALL=C.UTF-8
unset PYTHONDONTWRITEBYTECODE DISPLAY

require() {
    command -v "$1" > /dev/null || { echo "This needs $2." >&2; exit 2; }
}
on_drive_z() {
    echo "Z:${1//\//\\}"
}
# Wine's services inherit the streams of the program that starts them, and would hold a pipe open.
quietly() {
    timeout 300 "$@" < /dev/null > /dev/null 2>&1
}
# pip takes its markers from this system, so colorama and tzdata, which only Windows needs, are named here.
requirements() {
    "$python" -c 'import sys, tomllib
project = tomllib.load(sys.stdin.buffer)["project"]
extras = project["optional-dependencies"]
print(*project["dependencies"], *extras["cluster"], *extras["peers"], sep="\n")' < "$repository/pyproject.toml"
    printf '%s\n' colorama tzdata hypothesis jsonschema pytest pytest-timeout pytest-xdist
}
install_python() {
    require micromamba "micromamba, to fetch Windows' Python from conda-forge"
    rm -rf "$home/python"
    CONDA_OVERRIDE_WIN=10 micromamba create --yes --quiet --root-prefix "$home/mamba" --prefix "$home/python" \
        --override-channels --channel conda-forge --platform win-64 python=3.14
    rm -rf "$home/python/lib"  # Wine would confuse it with Lib
    rm "$home/python/DLLs/_wmi.pyd"  # Wine 8 lacks a function that it calls, and Python does without it
    "$python" -m pip install --quiet --quiet --no-compile --upgrade --target "$home/python/Lib/site-packages" \
        --platform win_amd64 --python-version 3.14 --only-binary :all: --requirement <(requirements)
    # Wine 8 lacks this function too, and shutil has a way without it.
    echo "import _winapi; vars(_winapi).pop('CopyFile2', None)" > "$home/python/Lib/site-packages/wine.pth"
    requirements > "$home/installed"
}
make_prefix() {
    quietly wine wineboot --init
    quietly wine winecfg -v win10
    # NumPy needs Microsoft's C runtime, which conda brings. Wine's own cmd.exe does not start with that.
    quietly wine reg add 'HKCU\Software\Wine\AppDefaults\python.exe\DllOverrides' /v ucrtbase /d native /f
    touch "$WINEPREFIX/ready"
}

require wine "Wine, such as Debian's packages wine and wine64"
mkdir -p "$WINEPREFIX"
quietly wineserver -p20 || true  # it may be running already
[ -e "$WINEPREFIX/ready" ] || make_prefix &
[ "$(requirements)" = "$(cat "$home/installed" 2> /dev/null)" ] || install_python >&2
wait $!
quietly wineserver -p20 || true
quietly wine cmd /c exit

WINEPATH="$(on_drive_z "$home/python");$(on_drive_z "$home/python/Library/bin")"
PYTHONPATH=$(on_drive_z "$(realpath "${NRSA_SOURCE:-$repository}")")
NUMBA_CACHE_DIR=$(on_drive_z "$home/numba")
export WINEPATH PYTHONPATH NUMBA_CACHE_DIR
# Python accepts only pipes for its standard streams here.
{ true | wine "$home/python/python.exe" "$@" 2>&1 >&3 3>&- | cat >&2; } 3>&1 | cat
