#!/bin/sh
# Installs nrsa from a wheel and from a git URL, and runs a shipped config in an empty folder with each.
# The libraries come from the given Python, so that they are not fetched twice more.
set -eu
python=$1
repository=$(pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

"$python" -m build --outdir "$work/dist" > /dev/null
for source in "$work"/dist/*.whl "git+file://$repository"; do
    place=$(mktemp -d "$work/XXXXXX")
    "$python" -m pip install --quiet --no-deps --target "$place/packages" "$source"
    mkdir "$place/empty"
    (
        cd "$place/empty"
        export PYTHONPATH="$place/packages"
        "$python" -c "import nrsa_cli, sys; sys.exit('packages' not in nrsa_cli.__file__)"
        ../packages/bin/nrsa run table2 --trials 2 --quiet > /dev/null
        ../packages/bin/nrsa run table6 pressure-vessel --dry-run > /dev/null
        ../packages/bin/nrsa check --min-trials 2 | tail -n 1 | grep passed
        ../packages/bin/nrsa init --command > /dev/null
        ../packages/bin/nrsa run filter study.yaml --budget 15 --quiet > /dev/null
        ../packages/bin/nrsa report results/filter --output filter.html
    )
done
