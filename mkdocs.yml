site_name: crossbal
theme:
  name: material
  font: false
  features: [toc.integrate, content.code.copy]
extra_css: [wide.css]
exclude_docs: "*.py"
use_directory_urls: false
validation:
  anchors: warn
markdown_extensions: [tables, pymdownx.superfences, toc]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: { warn_missing_types: false }
            docstring_section_style: list
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            separate_signature: true
            inherited_members: true
            members_order: source
            heading_level: 3
            filters: ["!^_"]
nav:
  - Getting started: index.md
  - Tutorials:
      - A first study: tutorial-first.md
      - A survey with missing data: tutorial-survey.md
      - A survival study: tutorial-survival.md
  - Guide:
      - Choosing: choosing.md
      - Terms: terms.md
      - The method: method.md
      - The default: default.md
      - Formulas and data: formulas.md
      - Features: features.md
      - Study designs: designs.md
      - Arms, subgroups, outcomes and regression: comparisons.md
      - Surveys and missing data: surveys.md
      - Survival outcomes: survival.md
      - Reading the diagnostics: diagnostics.md
      - From a fit to a paper: publishing.md
      - Sparse codes and many rows: large-data.md
      - Saving results: saving.md
      - Coming from R: from-r.md
      - Limits: limits.md
  - Evidence:
      - Accuracy of the default: accuracy.md
      - Coverage: coverage.md
      - Validation against R: validation.md
      - NHANES and LaLonde: nhanes.md
      - Simulations: simulations.md
      - Performance: performance.md
  - Reference:
      - API: api.md
      - Architecture: architecture.md
