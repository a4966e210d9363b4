# Zensical, the theme's successor, ignores `hooks` (as of 0.1.6), so it would show no output, figure or formula.
site_name: xfpl
site_description: Daily minimum and maximum temperature with the five-parameter lambda distribution
theme:
  name: material
  font: false  # the reader's own fonts, so that the pages need no network
  palette: {primary: blue grey, accent: deep orange}
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
extra_css: [manual.css]
extra:
  polyfills: [iframe-worker.js]  # for search in pages that are opened from files
exclude_docs: hooks/
hooks: [docs/hooks/run_code.py, docs/hooks/formulae.py]
nav:
  - Start: [index.md, tutorial.md, gallery.md, command.md]
  - Data: [input-files.md, gridded-and-hourly.md, covariates.md, grids-and-clusters.md]
  - Guides: [climate.md, maps.md, report.md, figures.md, time.md, change.md, models.md, downscaling.md, weather.md]
  - Background: [method.md, limits.md, paper.md, skill.md, performance.md]
  - Reference: [api.md, formats.md, upgrading.md, contributing.md]
validation:
  anchors: warn
  omitted_files: warn
markdown_extensions:
  - attr_list
  - tables
  - toc: {permalink: true}
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.highlight
  - pymdownx.superfences
plugins:
  - search
  - offline
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [docs/hooks/true_defaults.py]
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: {warn_unknown_params: false}
            heading_level: 3
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false
            filters: ["!^_"]
