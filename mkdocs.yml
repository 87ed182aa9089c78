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
            docstring_options: { returns_multiple_items: false }
            docstring_section_style: list
            filters: ["!^_", "!^(key|narrowed|anchored|fitted_to|weights_of|entry_bar|may_hide_chance|for_training|evaluate_actions)$"]
            members_order: source
            heading_level: 3
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false
nav:
  - Home: index.md
  - Install: install.md
  - Train an agent:
      - In Python: learning.md
      - From the command line: training.md
      - The shipped agents: shipped.md
      - Your own problem: own-problem.md
  - Score it:
      - The benchmark: benchmark.md
      - Leaderboard: leaderboard.md
      - Compare policies: comparing.md
      - Where an agent loses: explaining.md
      - The worst case: worst-case.md
      - Write a policy: own-policy.md
      - Studies and datasets: studies.md
  - Use your data:
      - Decide from a table: own-data.md
  - Understand a method:
      - The problems: problems.md
      - The paper's algorithms: paper.md
      - The ladder: ladder.md
      - The exact solver: solver.md
      - How policies are measured: evaluation.md
      - Planning on occasions: joint.md
  - Look something up:
      - Envs: envs.md
      - Vector envs: vector-envs.md
      - Policies: policies.md
      - Tables and instance files: tables.md
      - Columns, keys and folders: outputs.md
      - Python: api.md
      - Command line: commands.md
      - Experiments: results.md
      - Speed: speed.md
      - Glossary: glossary.md
  - Examples:
      - PPO in PyTorch: examples/ppo.md
      - RLlib: examples/rllib_ppo.md
      - Search over forks: examples/search.md
      - A shortest route: examples/route.md
  - The project:
      - Contributing: contributing.md
      - Architecture: architecture.md
      - Compatibility: compatibility.md
