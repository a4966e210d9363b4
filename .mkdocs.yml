site_name: xfpl
site_description: The diurnal temperature range with the five-parameter lambda distribution
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false
extra_css: [tables.css]
nav:
  - index.md
  - tutorial.md
  - Guides: [input-files.md, command.md, maps.md, downscaling.md, grids-and-clusters.md]
  - Background: [method.md, paper.md, performance.md]
  - Reference: [formats.md, api.md]
  - contributing.md
validation:
  anchors: warn
  omitted_files: warn
markdown_extensions: [tables, fenced_code]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            heading_level: 3
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
            filters: ["!^_"]
