site_name: countfree
strict: true
use_directory_urls: false
theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]
  palette:
    primary: blue grey
extra_css: [site.css]
hooks: [docs/scripts/site_hooks.py]
exclude_docs: |
  *.py
  /tutorials/*.json
  __pycache__/
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions:
  - tables
  - toc: {permalink: true, toc_depth: 3}
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.arithmatex: {generic: true}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [host, emulator, rtl, sim]
          options:
            heading_level: 2
            show_source: false
            show_root_heading: true
            show_root_full_path: false
            separate_signature: true
            merge_init_into_class: true
            show_signature_annotations: true
            docstring_section_style: list
            docstring_options: {warn_unknown_params: true, warn_missing_types: false}
nav:
  - index.md
  - concepts.md
  - Tutorials:
      - A depth image: tutorials/depth_image.md
      - Your own recording: tutorials/recording.md
      - An altimeter's track: tutorials/altimeter.md
      - Your own pixel: tutorials/own_pixel.md
      - A specification: tutorials/specification.md
      - A whole array: tutorials/whole_array.md
      - The virtual board: tutorials/virtual_board.md
  - Depth:
      - files.md
      - settings.md
      - recordings.md
      - sensors.md
      - python.md
      - live-view.md
      - decoder.md
      - Video and the learned decoder: learning.md
  - Results:
      - comparing.md
      - results.md
      - decoder-checks.md
      - paper.md
  - Hardware:
      - pixel.md
      - silicon.md
      - The stream top: stream.md
      - registers.md
      - fpga.md
  - The project:
      - architecture.md
      - verification.md
      - Extending: extending.md
      - changelog.md
      - licence.md
