name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  check:
    runs-on: ubuntu-latest
    timeout-minutes: 45
    container:
      image: rust:1.95-bookworm
      # The fault and deployment tests make network namespaces.
      options: --privileged
    steps:
      - uses: actions/checkout@v4
        with:
          # scripts/compat builds the releases from history.
          fetch-depth: 0
      # The container's user does not own the checkout, so git would refuse to read it.
      - run: git config --global --add safe.directory "$GITHUB_WORKSPACE"
      - uses: actions/setup-node@v4
        with:
          node-version: 20
      - run: rustup component add clippy rustfmt
      - run: .ci/run

  oldest-rust:
    runs-on: ubuntu-latest
    timeout-minutes: 15
    container: rust:1.89-bookworm
    steps:
      - uses: actions/checkout@v4
      - run: cargo check --workspace --locked
