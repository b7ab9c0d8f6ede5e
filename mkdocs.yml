site_name: slotwheel
site_description: Hard deadlines on a wireless backhaul tree
site_dir: build/manual
use_directory_urls: false  # so that it can be read from disk
exclude_docs: /generate/
hooks: [docs/generate/hooks.py]
theme:
  name: readthedocs
  highlightjs: false  # it would be fetched from another host
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - Home: index.md
  - Tutorial:
      - tutorial.md
  - How-to guides:
      - import.md
      - report.md
      - emulator.md
      - export.md
      - deployment.md
      - certificates.md
      - monitoring.md
      - outages.md
      - upgrade.md
      - library.md
      - embedding.md
      - drivers.md
      - taprio.md
      - contributing.md
  - Reference:
      - glossary.md
      - commands.md
      - cli.md
      - files.md
      - rejections.md
      - api.md
      - python.md
      - compatibility.md
      - benchmarks.md
  - Explanation:
      - guarantee.md
      - planning.md
      - admission.md
      - failover.md
      - controller.md
      - bound.md
      - pinwheel.md
      - paper.md
      - architecture.md
