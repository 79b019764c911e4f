# Zensical reads this file. Build with `make manual`, which first fills docs_dir from docs/ and the code.
docs_dir: out/manual
site_name: seclm-torch
site_description: Secure downlink beamforming for cell-free massive MIMO
use_directory_urls: false  # so that the pages also open as files

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - scope.md
  - How to:
      - how-to/install.md
      - how-to/command.md
      - how-to/files.md
      - how-to/networks.md
      - how-to/estimates.md
      - how-to/ergodic.md
      - how-to/threats.md
      - how-to/fairness.md
      - how-to/constraints.md
      - how-to/surfaces.md
      - how-to/own-method.md
      - how-to/learned-start.md
      - how-to/sweeps.md
      - how-to/publishing.md
      - how-to/troubleshooting.md
  - Models and methods:
      - methods/problem.md
      - methods/channels.md
      - methods/constraints.md
      - methods/surfaces.md
      - methods/quasi-newton.md
      - methods/baselines.md
      - methods/learned-start.md
      - methods/paper.md
      - departures.md
  - Measurements:
      - performance.md
      - paper-results.md
      - methods/gpu.md
  - Reference:
      - reference/python.md
      - reference/options.md
      - reference/command.md
      - reference/sweeps.md
      - citing.md
      - code-map.md

theme:
  variant: classic
  font: false  # the pages ask nothing of the internet
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
extra_css: [manual.css]

markdown_extensions:
  - manual.equations:MathML
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.highlight
  - pymdownx.superfences
  - tables
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_options: {warnings: false}  # one entry may describe several arguments
            docstring_section_style: list
            extensions: [manual/docstrings.py]
            heading_level: 3
            line_length: 88
            separate_signature: true
            show_bases: false
            show_labels: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
