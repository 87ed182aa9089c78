site_name: probe-env
site_description: Gymnasium environments for the paper Probing to Minimize
copyright: MIT licence, the probe-env authors
strict: true
use_directory_urls: false
exclude_docs: |
  *.py
  __pycache__/
validation:
  anchors: warn
  omitted_files: warn
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
extra_css: [site.css]
hooks: [docs/hooks.py]
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            filters: ["!^_", "!^narrowed$", "!^key$"]
            heading_level: 3
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false
nav:
  - Home: index.md
  - Guides:
      - Envs: envs.md
      - Vector envs: vector-envs.md
      - Your own agent: learning.md
      - train.py: training.md
      - Policies: policies.md
      - The exact solver: solver.md
      - Comparing: comparing.md
      - Your own data: own-data.md
      - Planning on occasions: joint.md
      - Studies and datasets: studies.md
  - Figures:
      - Results: results.md
      - Speed: speed.md
  - Reference:
      - Python: api.md
      - Command line: commands.md
      - Tables and files: tables.md
      - The ladder: ladder.md
      - The paper: paper.md
      - Glossary: glossary.md
  - Examples:
      - PPO in PyTorch: examples/ppo.md
      - RLlib: examples/rllib_ppo.md
      - Search over forks: examples/search.md
  - The project:
      - Contributing: contributing.md
      - Architecture: architecture.md
      - Compatibility: compatibility.md
