# One pool on a Prefect server and a work pool that you already run. See docs/how-to/deploy.md.
# The times here should be those under [service] in pool.toml, which say when something is overdue.
name: peakpool

definitions:
  # All three deployments have this name. That is how one finds the others, to catch up.
  name: &name my-pool
  folder: &folder /var/lib/peakpool/pool
  timezone: &timezone Europe/Berlin
  work_pool: &work_pool
    name: peakpool

# The flows come from the installed package. Runs start in the pool's folder, and read its .env.
pull:
  - prefect.deployments.steps.set_working_directory:
      directory: *folder

deployments:
  - name: *name
    entrypoint: flows.scheduled.ingest
    parameters: { folder: *folder }
    work_pool: *work_pool
    schedules: [{ interval: 300 }]
    # After a worker's downtime, one run does the work of all that were missed.
    concurrency_limit: { limit: 1, collision_strategy: CANCEL_NEW }

  - name: *name
    entrypoint: flows.scheduled.dispatch
    parameters: { folder: *folder }
    work_pool: *work_pool
    schedules: [{ cron: "0 18 * * *", timezone: *timezone }]
    concurrency_limit: 1

  - name: *name
    entrypoint: flows.scheduled.settle
    parameters: { folder: *folder }
    work_pool: *work_pool
    schedules: [{ cron: "0 6 4 * *", timezone: *timezone }]
    concurrency_limit: 1
