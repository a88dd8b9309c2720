# shellcheck shell=bash
# What the suites of the SDKs do before their tests. Their `run` scripts source this.
#
# VAST_BIN names the binary, and VAST_LIBRARY_DIR the folder with the C library. Otherwise they are built.
root="$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd)"
built="${CARGO_TARGET_DIR:-$root/target}/debug"
export PATH="$root/bindings/web/node_modules/.bin:$PATH"

# Each argument is COMMAND:PACKAGE.
install_packages() {
    local pair missing=() as_root=()
    for pair in "$@"; do
        command -v "${pair%:*}" >/dev/null || missing+=("${pair#*:}")
    done
    ((${#missing[@]})) || return 0
    [[ $(id -u) == 0 ]] || as_root=(sudo)
    "${as_root[@]}" apt-get update -qq
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
        apt-get install -qq --no-install-recommends "${missing[@]}" >/dev/null
}

install_node_modules() {
    local folder
    for folder in "$@"; do
        if [[ ! $folder/node_modules/.package-lock.json -nt $folder/package-lock.json ]]; then
            (cd "$folder" && npm ci --no-audit --no-fund --ignore-scripts)
        fi
    done
}

find_binary() {
    if [[ -z ${VAST_BIN:-} ]]; then
        (cd "$root" && cargo build -p vast-cli)
        VAST_BIN="$built/vast"
    fi
    VAST_BIN="$(realpath "$(command -v "$VAST_BIN")")"
    export VAST_BIN
}

find_library() {
    if [[ -z ${VAST_LIBRARY_DIR:-} ]]; then
        (cd "$root" && cargo build -p vast-c)
        VAST_LIBRARY_DIR="$built"
    fi
    VAST_LIBRARY_DIR="$(realpath "$VAST_LIBRARY_DIR")"
}

# An empty folder outside the checkout.
make_game_dir() {
    GAME_DIR="$(mktemp -d)"
    export GAME_DIR
    trap 'rm -rf "$GAME_DIR"' EXIT
}

# Prints the blocks of code in LANGUAGE that PAGE of the manual has.
manual_code() {
    awk -v fence="\`\`\`$1" '/^```/ { inside = ($0 == fence); next } inside' "$root/docs/$2"
}

# Tests the programs in $GAME_DIR/bin, each started through the command that the arguments give.
test_programs() {
    install_node_modules "$root/bindings/web"
    tsc -p "$root/interop/cluster" --noCheck
    LAUNCHER="$*" node --test-reporter=spec "$root/interop/cluster/build/native.test.js"
}

# Compares the public names on stdin, one a line, with compat/NAME. ADD_TO_SNAPSHOTS=1 records new ones.
check_surface() {
    local -x LC_ALL=C
    local snapshot="$root/compat/$1" present gone
    present="$(sort -u)"
    gone="$(comm -23 "$snapshot" - <<<"$present")"
    if [[ -n $gone ]]; then
        printf 'these are in compat/%s, and must keep working:\n%s\n' "$1" "$gone" >&2
        return 1
    fi
    [[ -z ${ADD_TO_SNAPSHOTS:-} ]] || echo "$present" >"$snapshot"
    if ! diff "$snapshot" - <<<"$present" >&2; then
        echo "these are not yet in compat/$1; run again with ADD_TO_SNAPSHOTS=1" >&2
        return 1
    fi
}
