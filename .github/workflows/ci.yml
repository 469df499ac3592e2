# Checks every change. To publish the site as well, choose "GitHub Actions" under Settings > Pages, then
# set the repository variable PUBLISH_SITE to "true", or run this workflow by hand with "publish" ticked.
name: CI

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:
    inputs:
      publish:
        description: Publish the site on GitHub Pages
        type: boolean
        default: false

permissions:
  contents: read

jobs:
  check:
    runs-on: ubuntu-24.04
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v5
        with:
          fetch-depth: 0 # .ci/check-install clones the checkout
          persist-credentials: false
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - name: Make room for torch, which is installed twice with its GPU libraries
        run: sudo rm -rf /usr/local/lib/android /usr/share/dotnet
      - run: bash .ci/run
      - uses: actions/upload-pages-artifact@v4
        with:
          path: site

  publish:
    needs: check
    if: github.ref == 'refs/heads/main' && (inputs.publish || vars.PUBLISH_SITE == 'true')
    runs-on: ubuntu-24.04
    concurrency: pages
    permissions:
      pages: write
      id-token: write
    environment:
      name: github-pages
      url: ${{ steps.pages.outputs.page_url }}
    steps:
      - id: pages
        uses: actions/deploy-pages@v4
