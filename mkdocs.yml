site_name: boundplanner_ros
site_description: Online motion planning and control for robot arms with convex sets, for ROS 2
site_dir: build/site
strict: true
validation:
  anchors: warn
  omitted_files: warn
  unrecognized_links: warn

theme:
  name: readthedocs
  navigation_depth: 2

nav:
  - index.md
  - tutorial.md
  - install.md
  - moveit.md
  - Using it:
      - real-robot.md
      - safety.md
      - viewing.md
      - scenes.md
      - goals.md
      - cameras.md
      - moving.md
      - robots.md
      - recording.md
      - tuning.md
  - How it works:
      - architecture.md
      - convex-sets.md
      - method.md
      - benchmarks.md
  - Reference:
      - interfaces.md
      - api.md
      - parameters.md
      - glossary.md
  - contributing.md

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            allow_inspection: false
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false

markdown_extensions:
  - toc: {permalink: true}
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.superfences:
      custom_fences:
        - {name: mermaid, class: mermaid, format: !!python/name:pymdownx.superfences.fence_div_format ""}

extra_javascript:
  - https://unpkg.com/mathjax@3/es5/tex-mml-chtml.js
  - https://unpkg.com/mermaid@11/dist/mermaid.min.js
extra_css: [site.css]
