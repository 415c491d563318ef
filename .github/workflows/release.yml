# Builds the binaries for a tag such as v0.3.0, and attaches them to a draft release.
name: release

on:
  push:
    tags: ["v*"]
  workflow_dispatch:

permissions:
  contents: read

jobs:
  build:
    strategy:
      fail-fast: false
      matrix:
        include:
          - { os: ubuntu-latest, target: x86_64-unknown-linux-musl }
          - { os: ubuntu-24.04-arm, target: aarch64-unknown-linux-musl }
          # For a Raspberry Pi with a 32-bit system. ARMv6 runs on every model.
          - { os: ubuntu-latest, target: arm-unknown-linux-musleabihf, cross: true, runner: qemu-arm }
          - { os: windows-latest, target: x86_64-pc-windows-msvc, suffix: .exe, flags: -C target-feature=+crt-static }
          - { os: macos-latest, target: aarch64-apple-darwin }
          - { os: macos-15-intel, target: x86_64-apple-darwin }
    runs-on: ${{ matrix.os }}
    defaults:
      run:
        shell: bash
    env:
      RUSTFLAGS: ${{ matrix.flags }}
      BINARY: target/${{ matrix.target }}/release/rtuctl${{ matrix.suffix }}
      RUN: ${{ matrix.runner }} target/${{ matrix.target }}/release/rtuctl${{ matrix.suffix }}
      NAME: rtuctl-${{ matrix.target }}
    steps:
      - uses: actions/checkout@v7
      - run: rustup update stable --no-self-update && rustup target add ${{ matrix.target }}
      # SQLite is C, so each target needs its C compiler.
      - if: runner.os == 'Linux'
        run: sudo apt-get update && sudo apt-get install -y musl-tools qemu-user
      - if: matrix.cross
        run: cargo install --locked cross
      - run: ${{ matrix.cross && 'cross' || 'cargo' }} build --release --locked --target ${{ matrix.target }}
      - run: $RUN -p demo -d easystart faults && $RUN history demo
      - name: Pack
        run: |
          mkdir "$NAME"
          cp -r "$BINARY" README.md LICENSE-* docs examples "$NAME"
          $RUN man --dir "$NAME/man1"
          if [ "$RUNNER_OS" = Windows ]; then 7z a "$NAME.zip" "$NAME"; else tar -czf "$NAME.tar.gz" "$NAME"; fi
      - uses: actions/upload-artifact@v7
        with:
          name: ${{ env.NAME }}
          path: ${{ env.NAME }}.*

  publish:
    if: github.ref_type == 'tag'
    needs: build
    runs-on: ubuntu-latest
    permissions:
      contents: write
    steps:
      - uses: actions/download-artifact@v8
        with:
          merge-multiple: true
      - run: gh release create "$GITHUB_REF_NAME" rtuctl-* --draft --repo "$GITHUB_REPOSITORY" --title "$GITHUB_REF_NAME"
        env:
          GH_TOKEN: ${{ github.token }}
