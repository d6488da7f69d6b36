# All of CI is .ci/run, which installs what it needs. This only gives it Debian and micromamba.
name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: ${{ github.event_name == 'pull_request' }}

jobs:
  ci:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    container:
      image: debian:12
      # The tests kill servers, and something has to reap the orphans.
      options: --init
    steps:
      # Without git, the checkout would have no repository, from which "make deb" takes its sources.
      - name: Install git and make
        run: |
          apt-get update -qq
          apt-get install -qq --yes --no-install-recommends ca-certificates git make
          git config --system --add safe.directory "$GITHUB_WORKSPACE"
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      # The other versions of PostgreSQL and MySQL come from conda-forge.
      - uses: mamba-org/setup-micromamba@v2
        with:
          init-shell: none
      - run: .ci/run
