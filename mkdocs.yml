site_name: lincon
site_description: Minimisation under linear constraints, from interchangeable strategies
strict: true
# The built site opens from disk, and fetches no fonts or scripts: mathematics is written as plain text.
use_directory_urls: false

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections]
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
    - media: "(prefers-color-scheme: dark)"
      scheme: slate

extra_css: [style.css]

validation:
  anchors: warn
  unrecognized_links: warn

markdown_extensions:
  - admonition
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            docstring_style: google
            docstring_section_style: list
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_root_heading: true
            show_source: false

nav:
  - Watching a run: watching.md
  - Studies: studies.md
  - Command line: command-line.md
  - Test problems: problems.md
  - Writing a strategy: writing-a-strategy.md
  - Plugins: plugins.md
  - Methods:
      - Conjugate directions: methods/directions.md
      - Updates: methods/updates.md
      - Equalities: methods/equalities.md
