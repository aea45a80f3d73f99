site_name: peakpool
site_description: Battery schedules and stable bill splits for sites that buy electricity together

# The site loads nothing from the network, and its pages open straight from the disk.
use_directory_urls: false
theme:
  name: material
  font: false
  palette:
    primary: teal
  features: [content.code.copy, navigation.footer, navigation.sections]

exclude_docs: |
  generate.py
  __pycache__/

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

extra_css: [style.css]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - How-to guides:
      - Set up a tariff: how-to/set-up-a-tariff.md
      - Load meter files: how-to/load-meter-files.md
      - Correct readings: how-to/correct-readings.md
      - Settle a month: how-to/settle-a-month.md
      - Settle a year: how-to/settle-a-year.md
      - Add a main meter or an asset: how-to/add-a-main-meter.md
      - Change members and meters: how-to/change-members.md
      - Study a possible pool: how-to/study-a-pool.md
      - Backtest the plans: how-to/backtest.md
      - Plan a day: how-to/plan-a-day.md
      - Wire the guard: how-to/wire-the-guard.md
      - Run the service: how-to/run-the-service.md
      - Deploy: how-to/deploy.md
      - Back up and upgrade: how-to/back-up.md
      - Use several machines: how-to/use-dask.md
  - Reference:
      - Commands: reference/commands.md
      - pool.toml: reference/pool-toml.md
      - Tariffs: reference/tariffs.md
      - Price files: reference/price-files.md
      - Meter formats: reference/meter-formats.md
      - Meter files: reference/meter-files.md
      - Files and folders: reference/files.md
      - Statements and reports: reference/statements.md
      - JSON output: reference/json.md
      - Settings: reference/settings.md
      - The service: reference/service.md
      - Alerts: reference/alerts.md
      - Python library: library.md
      - Measured figures: reference/figures.md
      - Glossary: reference/glossary.md
  - Explanation:
      - A split by hand: explanation/worked-example.md
      - The method: explanation/method.md
      - The bill of a real pool: explanation/real-pools.md
      - Forecast and dispatch: explanation/dispatch.md
      - Large pools: explanation/large-pools.md
      - Data quality: explanation/data-quality.md
      - Architecture: architecture.md
