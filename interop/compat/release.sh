# shellcheck shell=bash disable=SC2154
# Unpacks and builds a release. `scripts/compat` sources this, and sets $commit and $release.
#
# target/compat/COMMIT/ holds its source/, its binary `vast`, and a target/ of its own. With a shared
# one, Cargo would take the crates of one checkout for those of the other.

release_folder() {
    realpath -m "$built/../compat/$1"
}

unpack_release() {
    local folder
    folder="$(release_folder "$1")"
    [[ ! -d $folder/source ]] || return 0
    if ! git -C "$root" cat-file -e "$1^{commit}"; then
        echo "the released commit $1 is not in this checkout's history." >&2
        echo "In a shallow clone, run \`git fetch --unshallow\`; otherwise clone the repository." >&2
        return 1
    fi
    rm -rf "$folder"
    mkdir -p "$folder/unpacking"
    git -C "$root" archive "$1" | tar -x -C "$folder/unpacking"
    mv "$folder/unpacking" "$folder/source"
}

# Copies the compiled crates of third parties. Cargo knows each by its version, features and flags.
copy_dependencies() {
    [[ -d $built/.fingerprint ]] || return 0
    mkdir -p "$1/debug"
    (cd "$built" && find .fingerprint/* build/* deps/*.{d,rlib,rmeta,so} -maxdepth 0 ! -name '*vast*' \
        -exec cp -a --parents -t "$1/debug" {} +)
}

# Runs Cargo with the release's target folder.
release_cargo() {
    [[ -d $release/target ]] || copy_dependencies "$release/target"
    CARGO_TARGET_DIR="$release/target" CARGO_INCREMENTAL=0 \
        RUSTC_WRAPPER="$here/rustc-wrapper" SOURCE_PREFIX="$commit" cargo "$@"
}

build_release() {
    # Naming a test selects the features that `cargo test` has compiled the dependencies with.
    (cd "$release/source" && release_cargo build --locked --workspace --bin vast --test header)
    mv "$release/target/debug/vast" "$RELEASE_BIN"
}

# A binary has source paths in it for its panics. All of the release's must have the prefix that
# `rustc-wrapper` gives them, and none of today's.
check_origins() {
    local crate
    for crate in vast-{cli,client,cluster,core,entry,matcher,net}; do
        if ! LC_ALL=C grep -qaF "$commit/$crate/src/" "$RELEASE_BIN" ||
            LC_ALL=C grep -qaP "(?<!$commit/)$crate/src/" "$RELEASE_BIN"; then
            echo "$RELEASE_BIN has a $crate that is not from $commit; remove $release" >&2
            return 1
        fi
    done
    if LC_ALL=C grep -qaF "$commit/vast-" "$VAST_BIN"; then
        echo "$VAST_BIN should be today's binary, but has code from $commit" >&2
        return 1
    fi
}
