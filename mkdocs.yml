site_name: wbd-node
site_description: Joint torques and contact wrenches for the iCub
strict: true
# Plain file names and no web fonts, so that site/index.html opens with no server and no internet.
use_directory_urls: false
theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]

# Adds the README and the other linked files. Paths below are from the repository's root.
hooks: [.ci/site_hooks.py]
nav:
  - Overview: README.md
  - Guides:
      - docs/tutorial.md
      - docs/simulator.md
      - docs/gazebo.md
      - docs/first-day.md
      - docs/check.md
      - docs/running.md
      - docs/recordings.md
      - docs/viewing.md
      - docs/calibration.md
      - docs/migration.md
      - docs/upgrading.md
  - Reference:
      - docs/robots.md
      - docs/ports.md
      - docs/settings.md
      - docs/contacts.md
      - docs/walking.md
      - docs/uncertainty.md
      - docs/faults.md
      - docs/encoders.md
      - docs/hand-over.md
      - docs/control.md
      - docs/library.md
      - docs/performance.md
  - Inside:
      - docs/architecture.md
      - docs/derivations.md
      - CONTRIBUTING.md

validation:
  # A new page needs no line above to be built and linked.
  omitted_files: info
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_if_no_docstring: true
            show_attribute_values: false
            merge_init_into_class: true
            members_order: source
            separate_signature: true
            show_signature_annotations: true
            filters: ["!^_"]
