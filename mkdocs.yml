site_name: mec-gym
site_description: Environments, exact optima and a benchmark for service caching and computation offloading
site_dir: build/site
use_directory_urls: false # The built pages then open from the disk too.
exclude_docs: |
  site/*.py
  site/__pycache__/
hooks: [docs/site/hooks.py]
not_in_nav: /source/**
extra_css: [site/style.css]

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]

nav:
  - Start here:
      - Overview: index.md
      - Tutorial: tutorial.md
  - Guides:
      - environment.md
      - methods.md
      - oracle.md
      - results.md
      - training.md
      - libraries.md
      - multi-agent.md
      - own-model.md
      - traces.md
  - Models:
      - model.md
      - network.md
      - slotted.md
      - graph.md
  - Evidence:
      - leaderboards.md
      - theory.md
      - paper.md
      - performance.md
  - Reference:
      - schemes.md
      - solvers.md
      - reports.md
      - importing.md
      - formats.md
      - commands.md
      - mec_gym: api/mec_gym.md
      - oracle: api/oracle.md
      - baselines: api/baselines.md
      - baselines.rl: api/baselines.rl.md
      - mec_bench: api/mec_bench.md
  - changelog.md
  - contributing.md

markdown_extensions:
  - tables
  - toc: { permalink: true }
  - pymdownx.arithmatex: { generic: true, smart_dollar: false }
  - pymdownx.highlight
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: null
            extensions: [docs/site/docstrings.py]
            filters: ["!^_"]
            heading_level: 2
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            show_root_full_path: false
            show_root_heading: true
            show_source: false

validation:
  anchors: warn
  omitted_files: warn
  unrecognized_links: warn
