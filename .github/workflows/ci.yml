name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  checks:
    runs-on: ubuntu-latest
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0 # .ci/run installs from this clone as a git URL
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11" # the minimum versions have wheels up to 3.12
      - run: bash .ci/run
