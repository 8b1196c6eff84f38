site_name: crossbal
theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, toc.integrate, content.code.copy]
extra_css: [style.css]
exclude_docs: "*.py"
use_directory_urls: false
validation:
  anchors: warn
markdown_extensions:
  - md_in_html
  - tables
  - toc
  - pymdownx.superfences
  - pymdownx.highlight: { pygments_lang_class: true }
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
      - Choosing the question: questions.md
      - Surveys and missing data: surveys.md
      - Survival outcomes: survival.md
      - Doses: doses.md
      - Difference in differences: panels.md
      - Treatments over time: histories.md
      - Instruments: instruments.md
      - Effect modifiers: modifiers.md
      - Formulas and data: formulas.md
      - Features and weights: features.md
      - Checking a fit: diagnostics.md
      - Publishing and saving: publishing.md
      - Working with R: from-r.md
  - Evidence:
      - Accuracy and coverage: accuracy.md
      - Reproducing published results: simulations.md
      - Speed and memory: performance.md
  - Reference:
      - The method: method.md
      - Limits: limits.md
      - API: api.md
      - Architecture: architecture.md
