site_name: semilong
strict: true
use_directory_urls: false  # so that site/index.html opens without a server
theme:
  name: readthedocs
  highlightjs: false  # it would load from the network
hooks: [docs/repository_links.py]
exclude_docs: |
  *.py
  __pycache__/
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Guides:
      - guides/arms.md
      - guides/binary-and-counts.md
      - guides/cohort.md
      - guides/dropout.md
      - guides/correlation.md
      - from-other-tools.md
  - Reference:
      - usage.md
      - spec.md
      - data.md
      - outputs.md
      - warnings.md
      - python.md
  - Methods:
      - methods.md
      - curves.md
      - estimands.md
      - inference.md
      - likelihood.md
      - missing.md
      - kernel.md
      - covariance.md
      - criteria.md
      - measurement-error.md
  - Evidence and design:
      - published.md
      - simulation.md
      - performance.md
      - architecture.md
