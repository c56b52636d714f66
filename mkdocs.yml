site_name: lincon
site_description: Minimisation and least squares under constraints, from interchangeable strategies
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
  - Use:
      - Getting started: index.md
      - Coming from SciPy: from-scipy.md
      - Fitting: fitting.md
      - Statuses: statuses.md
      - The check: check.md
      - Watching a run: watching.md
      - Command line: command-line.md
  - Research:
      - Composing a solver: composing.md
      - Writing a strategy: writing-a-strategy.md
      - Writing a scheme: writing-a-scheme.md
      - Plugins: plugins.md
      - Studies: studies.md
      - A hybrid that wins: hybrid.md
      - How runs are judged: judging.md
      - Test problems: problems.md
  - Methods:
      - The default: methods/auto.md
      - What each part is worth: methods/ablation.md
      - How the check measures: methods/gain.md
      - Separable fits: methods/separable.md
      - Error bars and intervals: methods/errors.md
      - Large problems: methods/interior.md
      - Lukšan's method: methods/luksan.md
      - Conjugate directions: methods/directions.md
      - Updates: methods/updates.md
      - KKT methods: methods/kkt.md
      - How they are tested: methods/testing.md
  - Reference:
      - Terms: terms.md
      - Benchmarks: benchmarks.md
      - Composition files: composition-files.md
      - Study files: study-files.md
      - Architecture: architecture.md
      - API: api.md
      - API of the strategies: api-strategies.md
      - API of the schemes: api-schemes.md
