site_name: twinrun
site_description: Will this filter find the true state of a chaotic system, how fast, and how often?
strict: true
use_directory_urls: false
hooks: [docs/hooks.py]
exclude_docs: |
  /*.py
  __pycache__
validation: {anchors: warn, unrecognized_links: warn, omitted_files: warn}
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections, search.highlight]
  palette:
    - {media: "(prefers-color-scheme: light)", scheme: default}
    - {media: "(prefers-color-scheme: dark)", scheme: slate}
markdown_extensions: [pymdownx.highlight, pymdownx.superfences, {toc: {permalink: true}}]
nav:
  - index.md
  - tutorial.md
  - Guides: [python.md, search.md, posteriors.md, live.md, restarts.md, own-systems.md, real-things.md, fields.md, programs.md, networks.md, model-error.md, measurements.md, forecasts.md, data-files.md, advice.md, other-tools.md]
  - Reference: [spec.md, models-and-filters.md, equations.md, grids.md, data-reference.md, search-reference.md, program-reference.md, live-reference.md, python-reference.md, statistics.md, store.md, upgrading.md]
  - The service: [page.md, http-api.md, deployment.md]
  - Behind it: [papers.md, performance.md, architecture.md, kernels.md, CONTRIBUTING.md]
