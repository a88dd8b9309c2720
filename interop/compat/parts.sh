# shellcheck shell=bash disable=SC2154
# The parts of `scripts/compat`, which sources this. Each runs with an empty $GAME_DIR.

# Runs a file of tests, and adds its results to $report.
node_test() {
    local status=0
    node --test-reporter=spec --test-reporter-destination=stdout \
        --test-reporter=tap --test-reporter-destination="$GAME_DIR/results" "$1" || status=$?
    cat "$GAME_DIR/results" >>"$report"
    return $status
}

test_clients() {
    node_test "$here/build/compat/clients.test.js"
}

test_upgrade() {
    node_test "$here/build/compat/upgrade.test.js"
}

test_authority() {
    node_test "$here/build/compat/authority.test.js"
}

# The release's examples, and the code in its manual, on today's vast-client and vast-ndn.
test_rust() {
    mkdir -p "$release/games"
    cd "$release/games" || return
    sed "s|@TODAY@|$root|" "$here/games/Cargo.toml.in" >Cargo.toml
    # Today's lock file gives today's crates the dependencies that they are tested with.
    cp -p "$here/games/manual.rs" "$root/Cargo.lock" .
    release_cargo build --bins
    release_cargo test --quiet --test timeline
    release_cargo test --quiet --doc
    ln -s "$release/target/debug" "$GAME_DIR/bin"
    node_test "$here/build/compat/games.test.js"
}

# The release's C programs and its vast.h, linked with today's library and run by the release's tests.
test_c() {
    install_packages cc:gcc
    find_library
    cd "$release/source" || return
    mkdir "$GAME_DIR/bin"
    local compile=(cc -std=gnu99 -pthread -I bindings/c/include -include "$here/any_wording.h")
    local shared=("$VAST_LIBRARY_DIR/libvast.so" "-Wl,-rpath,$VAST_LIBRARY_DIR")
    "${compile[@]}" -o "$GAME_DIR/bin/chat" bindings/c/example/chat.c "${shared[@]}"
    "${compile[@]}" -o "$GAME_DIR/bin/api" interop/c/{api,checks,messages,misuse,objects}.c "${shared[@]}"
    "${compile[@]}" -o "$GAME_DIR/bin/walker" interop/c/{walker,checks}.c "$VAST_LIBRARY_DIR/libvast.a" -ldl -lm

    install_node_modules "$release/source/bindings/web"
    tsc -p interop/cluster --noCheck
    LAUNCHER="$(command -v env)" node_test interop/cluster/build/native.test.js
    node_test "$here/build/compat/mixed.test.js"
}

# Installs in $GAME_DIR the npm package of the checkout at $1.
install_package() {
    (cd "$1/bindings/web" && npm pack --silent --pack-destination "$GAME_DIR" >/dev/null)
    echo '{"type":"module"}' >"$GAME_DIR/package.json"
    (cd "$GAME_DIR" && npm install --silent --offline --no-audit --no-fund ./vast-client-*.tgz)
}

# The release's tests in Chromium: with its package on today's servers, and then the other way round.
test_web() {
    [[ -n ${CHROMIUM:-} ]] || install_packages chromium:chromium
    export CHROMIUM="${CHROMIUM:-$(command -v chromium)}"
    local suite="$release/source/interop/web"
    install_node_modules "$release/source/bindings/web" "$suite"
    # The release's own copy has a race between a kill and a flush.
    cp "$root/interop/web/borders.test.ts" "$suite"
    tsc -p "$suite" --noCheck
    printf 'import "./%s.test.js";\n' api borders certificates >"$suite/build/web/compat.js"

    install_package "$release/source"
    node_test "$suite/build/web/compat.js"

    # The tests make their clusters in $GAME_DIR, under fixed names.
    rm -rf "${GAME_DIR:?}"/*
    install_package "$root"
    VAST_BIN="$RELEASE_BIN" node_test "$suite/build/web/compat.js"
}
