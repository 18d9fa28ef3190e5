site_name: bandit-sweep
strict: true
use_directory_urls: false # so that the pages work from a folder, with no server
hooks: [docs/site.py]
exclude_docs: |
  site.py
  __pycache__/
theme: { name: readthedocs, highlightjs: false }
validation: { omitted_files: warn, absolute_links: warn, unrecognized_links: warn, anchors: warn }
markdown_extensions: [tables, pymdownx.superfences, toc]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_source: false
            show_root_heading: true
            heading_level: 3
            members_order: source
            docstring_options: { warn_missing_types: false }
            filters: ["!^_"]
