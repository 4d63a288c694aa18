site_name: momentmap
site_description: Structural estimation for economists
use_directory_urls: false  # so that the pages also open from disk
dev_addr: 127.0.0.1:8000
strict: true
hooks: [docs/site.py]
exclude_docs: |
  site.py
  __pycache__/
watch: [README.md]

# docs/site.py makes index.md from the README and the pages under api/, and puts each page that is not named here in
# the place of the first pattern that it matches.
nav:
  - Start:
      - index.md
      - tutorial.md
      - glossary.md
  - Your model:
      - own_model.md
      - programs.md
      - tables.md
      - likelihood.md
      - choices.md
  - Your data:
      - data.md
      - moments.md
  - Estimating and checking:
      - method.md
      - smm.md
      - inference.md
      - studies.md
      - verdicts.md
      - monte_carlo.md
  - Running:
      - pipeline.md
      - sweeps.md
      - solves.md
      - revision.md
      - resubmission.md
      - clusters.md
  - Built-in models:
      - models/firm.md
      - models/lifecycle.md
      - models/tradeoff.md
      - models/realestate.md
      - models/bus.md
      - models/auditor.md
      - models/*.md
  - Measurements:
      - accuracy.md
      - performance.md
  - Reference:
      - reference.md
      - python.md
      - "*.md"
  - Python API:
      - api/momentmap.md
      - api/*.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # it would come from the network
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
  palette: {primary: blue grey}

plugins:
  - search:
      separator: '[\s\-.,=()`]+'
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            docstring_section_style: list
            docstring_options: {warn_missing_types: false, warn_unknown_params: false}  # one line may describe several
            filters: ["!^_"]
            separate_signature: true
            show_if_no_docstring: false
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false

markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3
