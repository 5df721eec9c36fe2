site_name: cloudburn

# The site opens from disk and asks no server for anything, so it has no search or highlight.js.
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false
extra_css: [manual.css]
exclude_docs: "*.py"

strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Home: index.md
  - Tasks:
      - one-fire.md
      - region.md
      - checking.md
      - clusters.md
      - notebooks.md
  - Reference:
      - glossary.md
      - job.md
      - providers.md
      - files.md
      - formats.md
      - api.md
      - api-reference.md
  - Reasoning:
      - auto.md
      - choosing-a-method.md
      - seasons.md
      - severity.md
      - benchmarks.md
      - architecture.md

plugins:
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            show_root_heading: true
            show_source: false
            show_bases: false
