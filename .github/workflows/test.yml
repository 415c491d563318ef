# Runs the tests with the newest Rust, and with the oldest that Cargo.toml promises.
name: test

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-latest
    strategy:
      fail-fast: false
      matrix:
        rust: [stable, minimum]
    steps:
      - uses: actions/checkout@v7
      - name: Install Rust
        run: |
          version=${{ matrix.rust }}
          [ "$version" = stable ] || version=$(sed -n 's/^rust-version = "\(.*\)"/\1/p' Cargo.toml)
          rustup toolchain install "$version" --profile minimal --component clippy,rustfmt --no-self-update
          rustup override set "$version"
      - if: matrix.rust == 'stable'
        run: cargo fmt --check && cargo clippy --locked --all-targets -- -D warnings
      - run: cargo test --locked
