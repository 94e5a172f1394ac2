# Publishing needs one setting: Settings > Pages > Source must be "GitHub Actions".
name: Check and publish the book

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:  # to publish once Pages is switched on, with no new commit

permissions:
  contents: read

jobs:
  check:
    runs-on: ubuntu-latest
    container: python:3.11-bookworm  # Debian, for its Chromium
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v5
        with:
          fetch-depth: 0  # pip can hang on a git URL whose source is shallow
      - name: Trust the checkout, which another user owns
        run: git config --global --add safe.directory '*'
      - run: bash .ci/run
      - uses: actions/upload-pages-artifact@v5
        with:
          path: _build/html

  publish:
    if: github.ref == 'refs/heads/main'
    needs: check
    runs-on: ubuntu-latest
    concurrency: pages
    permissions:
      pages: write
      id-token: write
    environment:
      name: github-pages
      url: ${{ steps.deploy.outputs.page_url }}
    steps:
      - id: deploy
        uses: actions/deploy-pages@v5
