site_name: crmodels
site_description: Bayesian capture-recapture on PyMC
theme:
  name: mkdocs
  highlightjs: false
nav:
  - Start: index.md
  - Data:
      - data.md
      - formats.md
      - datasets.md
  - Models:
      - models.md
      - covariates.md
      - strata.md
      - spatial.md
      - unidentified.md
      - open.md
      - lists.md
      - removals.md
      - priors.md
      - recursive-bayes.md
      - pymc.md
      - extending.md
  - Results:
      - results.md
      - checking.md
      - simulation.md
      - command-line.md
  - Help:
      - running.md
      - troubleshooting.md
      - coming-from.md
  - Reference:
      - methods.md
      - speed.md
      - api.md
validation:
  anchors: warn
  omitted_files: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: {warnings: false}
            heading_level: 3
            show_root_heading: true
            show_source: false
