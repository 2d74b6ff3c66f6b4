site_name: projnet
site_description: Learned image reconstruction that stays consistent with the measurements
use_directory_urls: false  # so that site/index.html also opens without a server
exclude_docs: "*.py\n__pycache__/"
hooks: [docs/hooks.py]
extra_css: [site.css]
watch: [README.md, CONTRIBUTING.md, conf, examples, src]

theme:
  name: material
  font: false  # it would come from another server
  features: [content.code.copy, navigation.footer, navigation.sections, toc.follow]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            docstring_style: google
            docstring_section_style: list
            extensions: [docs/hooks.py]
            filters: ["!^_", "^__call__$"]
            heading_level: 3
            line_length: 72
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_root_heading: true
            show_signature_annotations: true
            show_source: false

nav:
  - Overview: index.md
  - Learn:
      - Tutorial: tutorial.md
      - The algorithm: algorithm.md
      - Examples: files/examples.md
  - How to:
      - Bring a scan: scans.md
      - Bring a cone beam: cone-beam.md
      - Large volumes and many scans: beamline.md
      - Reconstruct MRI: mri.md
      - Undo blur: blur.md
      - Mend a wrong image: symptoms.md
      - Choose and score a method: reconstruction.md
      - Let the scan judge and teach: check.md
      - Keep to the measurements: consistency.md
      - See what to doubt: error-map.md
      - Prepare images: data.md
      - Train: training.md
      - Fine-tune for a task: own-task.md
      - Sweep and use clusters: teams.md
      - Compare methods: evaluation.md
      - Add an operator: own-operator.md
      - Add a problem: own-problem.md
  - Look up:
      - Python API: python.md
      - API reference: api.md
      - Model card: model-card.md
      - Results: results.md
      - Performance: performance.md
      - GPUs: gpu.md
      - Architecture: architecture.md
      - Changes: CHANGELOG.md
      - Contributing: CONTRIBUTING.md
