# The tests on real macOS and Windows, and their numbers against those of x86-64 Linux.
name: platforms

on:
  workflow_dispatch:
  push:
    branches: [main]

permissions:
  contents: read

env:
  PYTHONPATH: tests

defaults:
  run:
    shell: bash

jobs:
  record:
    runs-on: ubuntu-latest
    timeout-minutes: 20
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with: {python-version: "3.12", cache: pip, cache-dependency-path: requirements*.txt}
      - run: python -m pip install -r requirements-dev.txt
      - run: python -m pip install --no-deps --editable .
      - run: python tests/platforms/trial.py record x86-64.npz
      - uses: actions/upload-artifact@v4
        with: {name: numbers, path: x86-64.npz}

  test:
    needs: record
    strategy:
      fail-fast: false
      matrix:
        os: [macos-latest, windows-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with: {python-version: "3.12", cache: pip, cache-dependency-path: requirements*.txt}
      - run: python -m pip install -r requirements-dev.txt
      - run: python -m pip install --no-deps --editable .
      - uses: actions/download-artifact@v4
        with: {name: numbers, path: build}
      - run: python tests/platforms/trial.py compare build/x86-64.npz
      - run: python -m pytest --numprocesses 2 --dist loadfile -m "not slow"
        env:
          PYTHONUTF8: 1 # for the files that the tests read. The step before has the system's own encoding.
