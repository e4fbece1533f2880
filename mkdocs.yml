# `make docs` builds site/. docs/site/hooks.py gives it the layout of the repository, so the paths
# below start at its root.
site_name: hapsfl
strict: true
use_directory_urls: false  # The pages then open as plain files. Only search needs `mkdocs serve`.
hooks: [docs/site/hooks.py]
exclude_docs: |
  /site/
  /results/*.md

theme:
  name: material
  font: false  # Nothing is fetched from another host.
  features: [navigation.sections, navigation.footer, content.code.copy]
extra:
  generator: false
extra_css: [docs/site/style.css]

validation:
  omitted_files: warn
  absolute_links: warn
  anchors: warn
not_in_nav: "*.py.md"

markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            show_labels: false
            show_if_no_docstring: true
            show_attribute_values: false
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            line_length: 80
            filters: ["!^_", "!^(with_settled|with_labels_from|labelling|simulated|saved|model_config|require_ordered)$"]

nav:
  - Home: README.md
  - docs/tutorial.md
  - How to:
      - docs/scenarios.md
      - docs/python.md
      - docs/policies.md
      - docs/parts.md
      - docs/data.md
      - docs/training.md
      - docs/speed.md
      - docs/studies.md
      - docs/reports.md
      - docs/explain.md
      - docs/own-traces.md
      - docs/flower.md
      - docs/gym.md
  - The model:
      - docs/model.md
      - docs/mechanisms.md
      - docs/access.md
      - docs/movement.md
      - docs/hierarchy.md
      - docs/validation.md
  - Findings:
      - docs/results.md
      - docs/performance.md
  - Reference:
      - docs/keys.md
      - docs/commands.md
      - docs/api.md
      - docs/outputs.md
      - docs/study-outputs.md
      - docs/trace-files.md
  - Project:
      - docs/architecture.md
      - CONTRIBUTING.md
      - CHANGELOG.md
