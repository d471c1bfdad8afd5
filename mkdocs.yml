site_name: ase-rmb
site_description: Retarded many-body van der Waals forces and heat transfer for ASE
strict: true
use_directory_urls: false
hooks: [tools/site_hooks.py]
extra_css: [site.css]
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  palette:
    primary: blue grey
    accent: deep orange
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]

markdown_extensions:
  - tables
  - toc:
      permalink: true
  - pymdownx.arithmatex:
      generic: true
  - pymdownx.highlight
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_options:
              warn_missing_types: false
              warn_unknown_params: false
            docstring_section_style: list
            heading_level: 3
            extensions: [tools/site_docstrings.py]
            filters: # what the solvers and ASE call, and users do not
              - "!^_"
              - "!^(todict|fromdict|listing|spelt|check_state|get_property|calculate|export_properties)$"
              - "!^(bind|describe|gap|is_mirror|mutual_distances|surface_height)$"
              - "!^(together_with|workspace|static_screening|sheet_response|carrier_polarizability)$"
              - "!^(continuation|poles|undamped|depends_on_geometry|check_picture_name)$"
            inherited_members: true
            line_length: 88
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_labels: false
            show_overloads: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Home: index.md
  - Tutorials:
      - tutorials/dispersion.md
      - tutorials/phonopy.md
      - tutorials/surface.md
      - tutorials/sheets.md
      - tutorials/graphene.md
  - How to:
      - dispersion.md
      - large-systems.md
      - heat.md
      - surfaces.md
      - carriers.md
      - settings.md
      - examples.md
  - Your inputs:
      - files.md
      - phonons.md
      - oscillators.md
  - Background:
      - theory.md
      - validation.md
      - performance.md
  - Reference:
      - calculator.md
      - command.md
      - api.md
      - upgrading.md
