name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-latest
    timeout-minutes: 90
    strategy:
      matrix:
        python-version: ["3.11", "3.13"]
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0 # .ci/run installs from the checkout's git URL
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python-version }}
      # With CI=true the tests insist on other programs' data files, which a clone does not have.
      - run: CI=false bash .ci/run
