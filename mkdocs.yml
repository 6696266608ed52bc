site_name: jaxdyn
site_description: Lyapunov planes, bifurcations, basins and chaos control for discrete-time maps
theme: readthedocs
strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            heading_level: 3
nav:
  - Start:
      - index.md
      - tutorial.md
      - guide.md
      - gallery.md
  - Models:
      - model-files.md
      - model-kinds.md
      - networks.md
      - noise.md
      - memory.md
  - Analyses:
      - measures.md
      - structure.md
      - decisions.md
      - fitting.md
      - control.md
      - studies.md
      - explorer.md
  - Look up:
      - reference.md
      - api.md
      - methods.md
      - performance.md
      - gpu.md
      - papers.md
      - contributing.md
