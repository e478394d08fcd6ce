# uv run mkdocs build --strict -d build/site
site_name: runoff
site_description: Closes a non-life insurer's claim reserves every quarter.
site_dir: build/site
use_directory_urls: false # The site opens from a folder, without a server.

theme:
  name: readthedocs
  highlightjs: false # It would be loaded from the network.

hooks: [docs/hooks.py]
watch: [CHANGELOG.md]
exclude_docs: |
  hooks.py
  __pycache__/
not_in_nav: /CONTRIBUTING.md
extra_css: [style.css]

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight:
      noclasses: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: google
            docstring_section_style: list
            show_root_heading: true
            show_source: false
            show_bases: false
            show_if_no_docstring: true
            separate_signature: true
            filters: ["!^_"]

nav:
  - Home: index.md
  - Tutorials:
      - Your first close: first-close.md
      - Coming from chainladder: from-chainladder.md
      - A worked run-off: worked-run-off.md
  - How-to guides:
      - The quarterly routine: routine.md
      - Reviewing a close: review.md
      - Close a whole book: whole-book.md
      - Judgements: judgements.md
      - Large claims, events and thin segments: large-claims.md
      - Currencies: currencies.md
      - Triangles by underwriting year: underwriting.md
      - Inflation, discounting and expenses: valuation.md
      - Reinsurance: reinsurance.md
      - The run-off: run-off.md
      - Reruns and the audit trail: audit.md
      - One triangle, and backtests: triangles.md
      - Closing on a schedule: schedule.md
      - Upgrading: CHANGELOG.md
  - Reference:
      - Glossary: glossary.md
      - Commands: commands.md
      - Python API: api.md
      - Settings: settings.md
      - Input: input.md
      - Files: files.md
      - Dimensions, amounts and segments: segments.md
      - What the files mean: meaning.md
      - Checks: checks.md
      - The report: report.md
      - Tables: tables.md
      - Models:
          - Overview and common rules: models/README.md
          - neuhaus: models/neuhaus.md
          - neuhaus on payments: models/neuhaus-paid.md
          - chain-ladder, mack: models/mack.md
          - Averages and tails: models/factors.md
          - munich: models/munich.md
          - berquist-sherman: models/berquist-sherman.md
          - Bornhuetter-Ferguson and credibility: models/pooled.md
          - Expected loss: models/expected-loss.md
          - Priors: models/priors.md
          - The last close, held: models/last-close.md
          - hertig: models/hertig.md
          - glm, log-linear, separation: models/regression.md
          - odp-bootstrap: models/odp-bootstrap.md
          - clark: models/clark.md
          - frequency-severity: models/frequency-severity.md
          - csr, lcl, ccl, ipi: models/cumulative.md
          - lit, cit: models/trend.md
          - shifted-lognormal: models/shifted-lognormal.md
          - sign-mixture: models/sign-mixture.md
          - reversible-jump: models/reversible-jump.md
          - blend: models/blend.md
      - Neuhaus's book: book.md
  - Explanation:
      - Which model when: choosing.md
      - Plausibility: plausibility.md
      - Bayesian models: bayesian.md
      - Benchmarks: benchmarks.md
      - Architecture: architecture.md
