name: Tests

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  test:
    name: ${{ matrix.target }} on ${{ matrix.os }}
    runs-on: ${{ matrix.os }}
    timeout-minutes: 45
    strategy:
      fail-fast: false
      matrix:
        include:
          - { os: ubuntu-latest, python: "3.11", target: test }
          - { os: macos-latest, python: "3.11", target: test }
          - { os: windows-latest, python: "3.11", target: test }
          - { os: ubuntu-latest, python: "3.11", target: test-oldest }
          - { os: ubuntu-latest, python: "3.14", target: test-newest }
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}

      # PyPI's torch for Linux brings gigabytes of CUDA. This index's `+cpu` build outranks it.
      - name: Prefer torch's CPU build
        if: runner.os == 'Linux' && matrix.target != 'test-newest'
        run: echo "PIP_EXTRA_INDEX_URL=https://download.pytorch.org/whl/cpu" >> "$GITHUB_ENV"

      - name: make ${{ matrix.target }}
        if: runner.os != 'Windows'
        run: make ${{ matrix.target }}

      # The Makefile needs make and a venv's bin folder, which Windows lacks.
      - name: pytest
        if: runner.os == 'Windows'
        shell: bash
        run: |
          python -m pip install --quiet --constraint constraints.txt --editable ".[dev]"
          pytest --numprocesses auto --maxprocesses 4
