site_name: jaxha
site_description: Heterogeneous-agent macroeconomics in JAX
strict: true
use_directory_urls: false
hooks: [tools/site.py]
extra_css: [style.css]

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
  palette: {primary: blue grey, accent: deep orange}

markdown_extensions:
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.superfences
  - toc: {permalink: true}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_section_style: list
            filters: ["!^_"]
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            line_length: 90
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            docstring_options: {returns_named_value: false, returns_multiple_items: false}

nav:
  - index.md
  - Learn:
      - tutorial.md
      - own-model.md
      - switching.md
  - Gallery:
      - gallery/income_risk.md
      - gallery/calibrate_by_gradient_descent.md
      - gallery/deficits.md
      - gallery/sixteen_experiments.md
      - gallery/two_asset_policy.md
      - gallery/credit_crunch.md
      - gallery/pension_reform.md
      - gallery/estimate_hank.md
      - gallery/medium_scale_hank.md
      - gallery/cost_of_cycles.md
  - Models:
      - catalogue.md
      - model-rules.md
      - households.md
      - decisions.md
      - generations.md
      - arrays.md
  - Tasks:
      - calibration.md
      - sweeps.md
      - dynamics.md
      - experiments.md
      - estimation.md
      - cycles.md
      - smooth.md
      - toolbox.md
      - files.md
  - Trust and speed:
      - failures.md
      - grid-error.md
      - validation.md
      - methods.md
      - compiling.md
      - benchmarks.md
  - Reference:
      - interface.md
      - reference/jaxha.md
      - reference/models.md
      - reference/stages.md
      - reference/expectations.md
      - reference/income.md
      - reference/grids.md
      - reference/priors.md
      - reference/checks.md
      - architecture.md
