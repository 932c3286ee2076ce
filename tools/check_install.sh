#!/usr/bin/env bash
# Install the committed tree in a new environment, and use it from another folder as a user would.
#
#     [PYTHON=python3.13] tools/check_install.sh wheel|sdist|git|no-compiler|lowest...
set -euo pipefail

root=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
git clone --quiet "$root" "$scratch/clone"

install() {
    local pip=("$1/bin/pip" --quiet --disable-pip-version-check)
    "${PYTHON:-python3}" -m venv "$1"
    "${pip[@]}" install build pytest
    # The package must work beside the newest setuptools, and with none.
    if [ "$2" = git ]; then
        "${pip[@]}" install --upgrade setuptools
    else
        "${pip[@]}" uninstall --yes setuptools 2>/dev/null
    fi
    local setuptools
    setuptools=$("$1/bin/pip" freeze --all | grep '^setuptools=' || true)
    case $2 in
    wheel | sdist)
        # The wheel is built from the sdist, so that either shows a file left out of it.
        "$1/bin/python" -m build --outdir "$1/dist" "$scratch/clone" >"$1/build.log" 2>&1 ||
            { cat "$1/build.log"; exit 1; }
        if [ "$2" = wheel ]; then suffix=whl; else suffix=tar.gz; fi
        "${pip[@]}" install "$1"/dist/*."$suffix"
        ;;
    git) "${pip[@]}" install "git+file://$scratch/clone" ;;
    no-compiler) CC=false "${pip[@]}" install --no-cache-dir "git+file://$scratch/clone" ;;
    lowest)
        # The oldest release of each dependency that pyproject.toml allows, with today's of the rest.
        "${pip[@]}" install packaging
        "$1/bin/python" "$root/tools/lowest_versions.py" >"$1/lowest.txt"
        "${pip[@]}" install --constraint "$1/lowest.txt" "$scratch/clone[fuse]"
        ;;
    *) echo "unknown kind of install: $2" >&2; exit 2 ;;
    esac
    [ "$setuptools" = "$("$1/bin/pip" freeze --all | grep '^setuptools=')" ] ||
        { echo "the install changed setuptools" >&2; exit 1; }
}

# Any warning fails, but for this one of free-threaded Python, which only littlefs-python can cure.
gil="ignore:The global interpreter lock (GIL) has been enabled to load module 'littlefs.lfs'"

for kind in "$@"; do
    install "$scratch/$kind" "$kind"
    mkdir "$scratch/$kind/elsewhere"
    cp "$root/tools/installed_checks.py" "$scratch/$kind/elsewhere/test_installed.py"
    echo "$kind, on $("$scratch/$kind/bin/python" --version):"
    (
        cd "$scratch/$kind/elsewhere"
        INSTALL_KIND=$kind PYTHONWARNINGS=$gil ../bin/pytest --quiet -W error -W "$gil"
    )
done
