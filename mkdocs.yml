site_name: ase-rmb
site_description: Retarded many-body van der Waals forces and radiative heat transfer for ASE
strict: true
use_directory_urls: false
hooks: [tools/site_hooks.py]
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
            filters: ["!^_", "!^(bind|fromdict|check_state)$"]
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false

nav:
  - Home: index.md
  - Tutorials:
      - tutorials/dispersion.md
      - tutorials/surface.md
      - tutorials/sheets.md
      - tutorials/phonopy.md
  - Calculations:
      - settings.md
      - calculator.md
      - dispersion.md
      - heat.md
      - periodic.md
      - large-systems.md
      - command.md
      - parallel.md
  - Inputs:
      - structures.md
      - oscillators.md
      - volume-ratios.md
      - carriers.md
      - phonons-input.md
      - born-charges.md
      - materials.md
      - substrates.md
      - plates.md
      - meshes.md
      - aarmbem.md
      - files.md
  - Background:
      - theory.md
      - numerics.md
      - validation.md
      - performance.md
  - Examples:
      - examples/README.md
      - examples/relax-dimer.md
      - examples/relax-crystal.md
      - examples/mirror-dynamics.md
      - examples/phonon-bands.md
      - examples/dispersion.md
      - examples/infrared-gases.md
      - examples/paper.md
  - Reference:
      - api.md
      - upgrading.md
